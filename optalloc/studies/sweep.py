"""Solve a problem again for each of many scenarios."""

import functools
import logging
import os
import random
import threading
import uuid
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, get_args

from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.search.solvers import Method
from optalloc.allocate.solve import designs_of, formulate
from optalloc.io.scenarios import LABEL
from optalloc.model.errors import InputError, refuse_warnings, suggest
from optalloc.model.isolation import isolated
from optalloc.model.measures import MEASURES, measures_in
from optalloc.model.problem import Problem
from optalloc.model.records import Uncertainty
from optalloc.model.result import Result
from optalloc.model.settings import check_setting
from optalloc.present import figures, summary
from optalloc.present.money import Units
from optalloc.present.studies import inputs_in
from optalloc.studies import journal as journals
from optalloc.studies.designs import in_words
from optalloc.studies.inputs import title_of
from optalloc.studies.journal import Row
from optalloc.studies.running import ProblemSource, about, answer, as_problem, progress_bar, stoppable, warnings_of
from optalloc.studies.scenarios import Scenario, listed
from optalloc.studies.variations import Variations
from optalloc.studies.workers import run_all
from optalloc_solvers.base import SolveControl, using_threads

if TYPE_CHECKING:
    import pandas as pd

_BESIDE = {"reliability": "unreliability", "availability": "unavailability", "mttr": "outage_frequency"}
_MEASURES = tuple(column for name in MEASURES for column in (name, _BESIDE.get(name)) if column)
_WITH_INTERVALS = (
    "unreliability",
    "unavailability",
    "unserved",
    "mtbf",
    "backorders",
    *measures_in("money rate", "money"),
)
_MAX_DESCRIBED = 50
_MAX_JOBS = 1024
_MAX_WARNINGS = 20
_WRONG_KEY = ("unknown key", "there is no entry", "no part uses")
_CANCELLED: Row = {"status": "unknown", "message": "The sweep was cancelled before this scenario was finished."}
_worker = threading.local()
"""What a worker keeps from one scenario to the next: the `token` of the sweep, and its `variations`."""


def sweep(
    problem: ProblemSource,
    scenarios: "Mapping[str, Any] | Iterable[Mapping[str, Any]] | pd.DataFrame | str | os.PathLike[str]",
    executor: Executor | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    method: Method = "auto",
    time_limit: float | None = None,
    gap: float | None = None,
    progress: bool | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
) -> "pd.DataFrame":
    """Solve a problem again for each of many scenarios. A problem with no objective is evaluated.

    Args:
        problem: A problem, or the path of its file.
        scenarios: A grid such as `{"limits.cost": [100, 120]}`, or a table with a column for each such key: a
            DataFrame, a list of dicts, or a CSV or XLSX file.
        executor: Any `concurrent.futures` executor to run on. By default the sweep runs in this process.
        jobs: A number of local processes to run on.
        scheduler: The address of a Dask scheduler to run on.
        journal: A file to which rows are saved as they finish. Rows that it already has are not solved again.
        method: The allocator, as for `solve`.
        time_limit: Seconds for each solve.
        gap: The relative gap at which each solve may stop.
        progress: Whether to show a progress bar. By default it shows on a terminal.
        strict: Whether a warning is an error. One that only some scenarios have makes their rows errors.
        cancel: An event that another thread may set, to end the sweep. Unfinished rows have the status `unknown`.

    Returns:
        A row for each scenario, in order. One that is infeasible or fails says so in `status` and `message`.
        `attrs["warnings"]` has the warnings of all the scenarios.

    Raises:
        InputError: No scenario makes a valid problem, a setting cannot be used, or the workers cannot run.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> problem = optalloc.load({"maximize": "reliability", "limits": {"cost": 10}, "subsystem": [pump]})
        >>> optalloc.sweep(problem, {"limits.cost": [4, 8, 12]})["design"].tolist()
        ['pump: 1 x A', 'pump: 2 x A', 'pump: 3 x A']
    """
    _check_settings(executor, jobs, scheduler, method, time_limit, gap)
    problem, cases = as_problem(problem), listed(scenarios)
    data = {key: value for key, value in problem.to_dict().items() if key not in ("source", "notes")}
    job = _Job(data, method, time_limit, gap, strict)
    variations = Variations(Problem.from_dict(data))
    with errors_name_file(problem):
        _check_some_scenario(variations, cases, strict)
    keys = [""] * len(cases)
    if journal is not None:
        shared = journals.fingerprint(journals.release(), data, method, time_limit, gap, strict)
        keys = [journals.fingerprint(shared, _inputs(case)) for case in cases]

    with stoppable(cancel), journals.opened(journal) as (saved, save):
        rows = {number: saved[key] for number, key in enumerate(keys) if key in saved}
        if rows:
            logging.getLogger("optalloc").info("Resuming: %d of %d rows are in the journal.", len(rows), len(cases))
        left = [number for number in range(len(cases)) if number not in rows]
        finished: Generator[tuple[int, Row | None], None, None]
        if executor is None and scheduler is None and (jobs or 1) == 1:
            finished = ((number, job.row(variations, cases[number])) for number in left)
        else:
            finished = run_all(
                lambda n: functools.partial(job.on_worker, cases[n]), left, executor, jobs or 1, scheduler
            )
        with closing(finished), progress_bar("Scenarios", len(cases), len(rows), progress) as advance:
            for number, row in finished:
                if row is _CANCELLED:
                    break
                rows[number] = row or _failed("Its worker died each time; it may need more memory.")
                # A failure may be the machine's, so the next run tries it again.
                if rows[number]["status"] != "error":
                    save(keys[number], rows[number])
                advance()
    frame = _frame(cases, [rows.get(number, _CANCELLED) for number in range(len(cases))])
    titles = {key: title_of(problem, key) for key in inputs_in(frame)}
    frame.attrs |= {"study": "sweep", "titles": titles, "units": Units.of(problem)._asdict(), **about(problem)}
    if len(rows) < len(cases):
        frame.attrs["notes"].append(f"It was cancelled after {len(rows):,} of {len(cases):,} scenarios.")
    return frame


def _check_settings(executor: Any, jobs: Any, scheduler: Any, method: Any, time_limit: Any, gap: Any) -> None:
    if sum(route is not None for route in (executor, jobs, scheduler)) > 1:
        raise InputError("there is more than one place to run it", "Give one of executor, jobs and scheduler.")
    if executor is not None and not isinstance(executor, Executor):
        remedy = "Give one, such as a Dask client's get_executor(), or use jobs or scheduler."
        raise InputError("it is not a concurrent.futures executor", remedy, place="executor")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError("it is not an address", "Give one such as tcp://127.0.0.1:8786.", place="scheduler")
    if method not in get_args(Method):
        raise InputError(f'there is no method "{method}"', suggest(str(method), get_args(Method)), place="method")
    check_setting("jobs", jobs, 1, _MAX_JOBS, whole=True)
    check_setting("time_limit", time_limit)
    check_setting("gap", gap)


def _inputs(scenario: Scenario) -> Scenario:
    return {key: value for key, value in scenario.items() if key != LABEL}


@dataclass(frozen=True)
class _Job:
    """What every scenario shares, in a form that can be sent to a worker."""

    data: Mapping[str, Any]
    method: Method
    time_limit: float | None
    gap: float | None
    strict: bool
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @isolated
    def on_worker(self, scenario: Scenario) -> Row:
        """Each worker solves on one thread, since the workers together already fill the cores."""
        if getattr(_worker, "token", None) != self.token:
            _worker.token, _worker.variations = self.token, Variations(Problem.from_dict(self.data))
        with using_threads(1):
            return self.row(_worker.variations, scenario)

    def row(self, variations: Variations, scenario: Scenario) -> Row:
        control = SolveControl(self.time_limit)
        if control.interrupted:
            return _CANCELLED
        try:
            problem = variations.with_inputs(_inputs(scenario))
            if any(mine is theirs for mine, theirs in zip(problem.blocks, variations.original.blocks, strict=False)):
                variations.keep_menus(SolveControl(None if self.time_limit is None else self.time_limit / 2))
            with variations.sharing_work(None):
                result = answer(problem, self.method, None if self.time_limit is None else control.remaining, self.gap)
            if problem.rates_are_uncertain:
                from optalloc.allocate.risk.findings import with_findings

                result = with_findings(result, control)
            refuse_warnings(result.warnings if self.strict else ())
            return _CANCELLED if control.interrupted else _row(result)
        except InputError as error:
            return _failed(str(error))
        except Exception as error:
            return _failed(f"{type(error).__name__}: {error}")


def _check_some_scenario(variations: Variations, cases: Sequence[Scenario], strict: bool) -> None:
    """Raise if no scenario makes a valid problem. The order is mixed, as a grid keeps its bad values together."""
    errors: list[InputError] = []
    for case in (cases[0], *random.Random(0).sample(cases[1:], len(cases) - 1)):
        try:
            problem = variations.with_inputs(_inputs(case))
            _ = designs_of(problem) if problem.objective is None else formulate(problem)
            warnings_of(problem, strict)
            return
        except InputError as error:
            errors.append(error)
        # A wrong key that every scenario has needs no more tries.
        if len(errors) == 3 and all(error.cause.startswith(_WRONG_KEY) for error in errors):
            nested = any(isinstance(value, list | dict) for other in cases for value in other.values())
            if not nested and all(other.keys() == case.keys() for other in cases):
                break
    raise errors[0]


def _failed(message: str) -> Row:
    return {"status": "error", "message": message}


def _row(result: Result) -> Row:
    described = [f"{subsystem.name}: {in_words(subsystem)}" for subsystem in result.subsystems]
    if (more := len(described) - _MAX_DESCRIBED) > 0:
        described[_MAX_DESCRIBED:] = [f"and {more:,} more (#{journals.fingerprint(described)[:10]})"]
    plain = result.status == "optimal" or (result.status == "feasible" and result.method == "evaluate")
    return {
        "status": result.status,
        **{key: getattr(result, key) for key in ("goal", "objective", "bound", "gap")},
        "measures": dict(result.measures),
        "uses": dict(result.uses),
        "failures": {name: title for name in result.measures if (title := figures.of_failure(result, name))},
        "risk": _risk(result.uncertainty or {}),
        "warnings": list(result.warnings),
        "design": "; ".join(described),
        "message": "" if plain else summary.headline(result),
    }


def _risk(found: Uncertainty) -> dict[str, float]:
    """Under uncertain rates, the 5% and 95% points of the main figures, and the chance of meeting all the floors."""
    intervals, floors = found.get("intervals", {}), list(found.get("floors", {}).values())
    ends = {
        f"{name}_{end}": point
        for name in _WITH_INTERVALS
        if name in intervals
        for end, point in (("low", intervals[name]["low"]), ("high", intervals[name]["high"]))
    }
    return ends | ({"chance_of_floors": floors[-1]["chance"]} if floors else {})


def _frame(cases: Sequence[Scenario], rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    def numbers(cells: Iterable[Any]) -> "pd.Series[float]":
        return pd.Series(list(cells), dtype=float)

    inputs = list(dict.fromkeys(key for case in cases for key in case))
    columns: dict[str, Any] = {key: pd.Series([case.get(key) for case in cases]) for key in inputs}
    columns["status"] = [row["status"] for row in rows]
    columns |= {key: numbers(row.get(key) for row in rows) for key in ("objective", "bound", "gap")}
    for key in _MEASURES:
        if any(key in row.get("measures", ()) for row in rows):
            columns[key] = numbers(row.get("measures", {}).get(key) for row in rows)
    for key in dict.fromkeys(key for row in rows for key in row.get("risk", ())):
        columns[key] = numbers(row.get("risk", {}).get(key) for row in rows)
    uses = list(dict.fromkeys(name for row in rows for name in row.get("uses", ())))
    columns |= {f"uses.{name}": numbers(row.get("uses", {}).get(name) for row in rows) for name in uses}
    frame = pd.DataFrame(columns | {key: [row.get(key, "") for row in rows] for key in ("design", "message")})
    frame.attrs["goals"] = list(dict.fromkeys(row["goal"] for row in rows if row.get("goal")))
    frame.attrs["failures"] = {name: title for row in rows for name, title in row.get("failures", {}).items()}
    warnings = list(dict.fromkeys(warning for row in rows for warning in row.get("warnings", ())))
    if (more := len(warnings) - _MAX_WARNINGS) > 0:
        warnings[_MAX_WARNINGS:] = [f"There are {more:,} more warnings. Solve a scenario by itself to see its own."]
    frame.attrs |= {"warnings": warnings, "notes": []}
    return frame
