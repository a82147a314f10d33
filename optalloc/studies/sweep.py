"""Solve a problem again for each of many scenarios."""

import functools
import logging
import os
import random
import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.search.solvers import Method
from optalloc.allocate.solve import designs_of, formulate
from optalloc.io.scenarios import LABEL
from optalloc.model import wording
from optalloc.model.errors import InputError, suggest
from optalloc.model.formatting import amount, measure, printable
from optalloc.model.overrides import apply_overrides
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.present import summary, tables
from optalloc.studies import journal as journals
from optalloc.studies.designs import in_words
from optalloc.studies.journal import Row
from optalloc.studies.running import answer, check_setting, progress_bar, stopping_at_ctrl_c
from optalloc.studies.scenarios import Scenario, listed
from optalloc.studies.workers import run_all

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = (
    *("reliability", "unreliability", "availability", "unavailability"),
    *("mttf", "mtbf", "mttr", "outage_frequency", "total_cost", "profit"),
)
_MAX_DESCRIBED = 50
_MAX_JOBS = 1024
_WRONG_KEY = ("unknown key", "there is no entry", "no part uses")
_solving = threading.Lock()
"""One solve at a time in a process: Pyomo's capture of HiGHS's output is not safe between threads."""


def sweep(
    problem: Problem,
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
) -> "pd.DataFrame":
    """A row for each scenario, in order. One that is infeasible or fails says so in `status` and `message`.

    `scenarios` is a grid such as `{"limits.cost": [100, 120]}`, or a table (a DataFrame, dicts, or a CSV or XLSX file)
    of keys as for `Problem.replace`. It runs in this process, or on an `executor`, on `jobs` local processes, or on the
    Dask `scheduler` at an address. Rows are saved to the file `journal` as they finish, and are not solved again.
    `method`, `time_limit` and `gap` are for each solve.
    """
    _check_settings(executor, jobs, scheduler, method, time_limit, gap)
    cases = listed(scenarios)
    data = {key: value for key, value in problem.to_dict().items() if key not in ("source", "notes")}
    job = _Job(data, method, time_limit, gap)
    with errors_name_file(problem):
        _check_some_scenario(job, cases)
    keys = [""] * len(cases)
    if journal is not None:
        shared = journals.fingerprint(journals.release(), vars(job))
        keys = [journals.fingerprint(shared, _inputs(case)) for case in cases]

    with stopping_at_ctrl_c(), journals.opened(journal) as (saved, save):
        rows = {number: saved[key] for number, key in enumerate(keys) if key in saved}
        if rows:
            logging.getLogger("optalloc").info("Resuming: %d of %d rows are in the journal.", len(rows), len(cases))
        left = [number for number in range(len(cases)) if number not in rows]
        if executor is None and scheduler is None and (jobs or 1) == 1:
            finished: Any = ((number, job.row(cases[number])) for number in left)
        else:
            finished = run_all(lambda n: functools.partial(job.row, cases[n]), left, executor, jobs or 1, scheduler)
        with closing(finished), progress_bar("Scenarios", len(cases), len(rows), progress) as advance:
            for number, row in finished:
                rows[number] = row or _failed("Its worker died each time; it may need more memory.")
                # A failure may be the machine's, so the next run tries it again.
                if rows[number]["status"] != "error":
                    save(keys[number], rows[number])
                advance()
    return _frame(cases, [rows[number] for number in range(len(cases))])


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
    data: Mapping[str, Any]
    method: Method
    time_limit: float | None
    gap: float | None

    def problem(self, scenario: Scenario) -> Problem:
        return Problem.from_dict(apply_overrides(self.data, _inputs(scenario)))

    def row(self, scenario: Scenario) -> Row:
        try:
            with _solving:
                return _row(answer(self.problem(scenario), self.method, self.time_limit, self.gap))
        except InputError as error:
            return _failed(str(error))
        except Exception as error:
            return _failed(f"{type(error).__name__}: {error}")


def _check_some_scenario(job: _Job, cases: Sequence[Scenario]) -> None:
    """Raise if no scenario makes a valid problem. The order is mixed, as a grid keeps its bad values together."""
    errors: list[InputError] = []
    for case in (cases[0], *random.Random(0).sample(cases[1:], len(cases) - 1)):
        try:
            problem = job.problem(case)
            _ = designs_of(problem) if problem.objective is None else formulate(problem)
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
        "design": "; ".join(described),
        "message": "" if plain else summary.headline(result),
    }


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
    uses = list(dict.fromkeys(name for row in rows for name in row.get("uses", ())))
    columns |= {f"uses.{name}": numbers(row.get("uses", {}).get(name) for row in rows) for name in uses}
    frame = pd.DataFrame(columns | {key: [row.get(key, "") for row in rows] for key in ("design", "message")})
    frame.attrs["goals"] = list(dict.fromkeys(row["goal"] for row in rows if row.get("goal")))
    return frame


def sweep_text(frame: "pd.DataFrame") -> str:
    """A sweep for a terminal: a line for each scenario, then each different design and each message once."""
    import pandas as pd

    def figure(row: Mapping[Any, Any], key: str) -> str:
        if pd.isna(row[key]):
            return ""
        return amount(row[key]) if key.startswith("uses.") else measure(key, row[key], row.get(f"un{key}"))

    def given(value: Any) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.15g}"
        return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)

    inputs = list(frame.columns[: list(frame.columns).index("status")])
    goals = {*frame.attrs.get("goals", ()), "reliability", "availability", "total_cost", "profit"}
    figures = [key for key in frame.columns if key in goals or key.startswith("uses.")]
    figures = figures if goals & set(figures) else [key for key in frame.columns if key in ("mttf", *figures)]
    designs = {words: number for number, words in enumerate(dict.fromkeys(filter(None, frame["design"])), 1)}
    messages = {words: number for number, words in enumerate(dict.fromkeys(filter(None, frame["message"])), 1)}
    lines = [
        [
            *(given(row[key]) for key in inputs),
            row["status"] + (f" [{messages[row['message']]}]" if row["message"] else ""),
            *(figure(row, key) for key in figures),
            str(designs.get(row["design"], "")),
        ]
        for row in frame.to_dict("records")
    ]
    titles = [key.removeprefix("uses.") if "." in key else wording.capital(wording.label(key)) for key in figures]
    blocks = [
        tables.layout(tables.Table([*map(printable, inputs), "Status", *titles, "Design"], lines, len(inputs) + 1)),
        tables.labelled([(f"Design {number}", words) for words, number in designs.items()]),
        tables.labelled([(f"[{number}]", words) for words, number in messages.items()]),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)
