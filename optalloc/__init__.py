"""Redundancy and spares allocation: exact figures and proven optima."""

import importlib
from typing import TYPE_CHECKING, Any

from optalloc.catalogue import CATALOGUE
from optalloc.model import registry

if TYPE_CHECKING:
    from optalloc.allocate.evaluation.saved_designs import fixed_problem
    from optalloc.io.drafts import Draft, draft
    from optalloc.io.export import load_result
    from optalloc.io.load import load
    from optalloc.io.tables.reading import Reading
    from optalloc.model.distribution import Distribution
    from optalloc.model.economics import Economics
    from optalloc.model.errors import InputError, NoExactModel
    from optalloc.model.problem import Fleet, Problem, Require
    from optalloc.model.result import Result, SubsystemResult
    from optalloc.model.sites import Site
    from optalloc.model.structure import Structure, k_of_n, parallel, series, train
    from optalloc.model.subsystem import Costs, Part, RepairCapacity, Subsystem
    from optalloc.model.use_curves import UseCurve
    from optalloc.model.values import Range
    from optalloc.reporting.page import report
    from optalloc.simulation import Estimate, Simulation
    from optalloc.studies.break_even import BreakEven, break_even
    from optalloc.studies.frontier import Frontier, frontier
    from optalloc.studies.one_design import evaluate, simulate, solve
    from optalloc.studies.over_time import over_time
    from optalloc.studies.planning.model import from_pyomo, to_pyomo
    from optalloc.studies.program_export import export_model
    from optalloc.studies.saving import save_result
    from optalloc.studies.sensitivity import sensitivity
    from optalloc.studies.spares import spares
    from optalloc.studies.sweep import sweep

__version__ = "0.3.1"

registry.use(CATALOGUE)

# Each name is imported when first used, so that a command loads only what it runs.
_HOMES = {
    "allocate.evaluation.saved_designs": "fixed_problem",
    "studies.one_design": "evaluate simulate solve",
    "io.export": "load_result",
    "studies.saving": "save_result",
    "io.drafts": "Draft draft",
    "io.load": "load",
    "io.tables.reading": "Reading",
    "studies.planning.model": "from_pyomo to_pyomo",
    "studies.program_export": "export_model",
    "reporting.page": "report",
    "model.distribution": "Distribution",
    "model.errors": "InputError NoExactModel",
    "model.economics": "Economics",
    "model.problem": "Fleet Problem Require",
    "model.result": "Result SubsystemResult",
    "model.sites": "Site",
    "model.structure": "Structure k_of_n parallel series train",
    "model.subsystem": "Costs Part RepairCapacity Subsystem",
    "model.use_curves": "UseCurve",
    "model.values": "Range",
    "studies.break_even": "BreakEven break_even",
    "studies.frontier": "Frontier frontier",
    "studies.over_time": "over_time",
    "studies.sensitivity": "sensitivity",
    "simulation": "Estimate Simulation",
    "studies.spares": "spares",
    "studies.sweep": "sweep",
}
__all__ = [
    "BreakEven",
    "Costs",
    "Distribution",
    "Draft",
    "Economics",
    "Estimate",
    "Fleet",
    "Frontier",
    "InputError",
    "NoExactModel",
    "Part",
    "Problem",
    "Range",
    "Reading",
    "RepairCapacity",
    "Require",
    "Result",
    "Simulation",
    "Site",
    "Structure",
    "Subsystem",
    "SubsystemResult",
    "UseCurve",
    "break_even",
    "draft",
    "evaluate",
    "export_model",
    "fixed_problem",
    "from_pyomo",
    "frontier",
    "k_of_n",
    "load",
    "load_result",
    "over_time",
    "parallel",
    "report",
    "save_result",
    "sensitivity",
    "series",
    "simulate",
    "solve",
    "spares",
    "sweep",
    "to_pyomo",
    "train",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(
                    name, _published(getattr(importlib.import_module(f"optalloc.{module}"), name))
                )
        raise AttributeError(f"module 'optalloc' has no attribute '{name}'")

    def _published(found: Any) -> Any:
        if isinstance(found, type):
            return found
        from optalloc.model.isolation import isolated

        function = isolated(found)
        function.__module__ = __name__  # so that it can be pickled for another process
        return function

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
