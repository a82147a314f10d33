"""Which spares to buy, straight from a parts list."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from optalloc.io.spares_problem import as_asked, load_spares, spares_keys
from optalloc.model.result import Result
from optalloc.studies.one_design import solve

if TYPE_CHECKING:
    import pandas as pd

    from optalloc.io.tables.reading import Reading


def spares(
    parts: "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]",
    *,
    fleet: int = 1,
    utilisation: float = 1.0,
    budget: float | None = None,
    target: float | str | None = None,
    mission: float | str | None = None,
    limits: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    uncertainty: bool = False,
    confidence: float | str | None = None,
    minimize: str | None = None,
    protection: float | str | None = None,
    sites: "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Literal[False] | None" = None,
    pipeline: str | None = None,
    strict: bool = False,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    blanks: Mapping[str, float | str] | None = None,
    repeats: str | None = None,
    ignore: Sequence[str] | None = None,
    skip_rows: Sequence[int | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    cancel: threading.Event | None = None,
    fill_rate: float | str | None = None,
    backtest: float | str | None = None,
    downtime_cost: float | str | None = None,
    service_life: float | str | None = None,
    discount_rate: float | str | None = None,
    reading: "Reading | Mapping[str, Any] | str | os.PathLike[str] | None" = None,
    join: Any = None,
    history: Any = None,
    period: float | str | None = None,
    dates: str | None = None,
    header: int | None = None,
    progress: Callable[[float | None, float], None] | None = None,
) -> Result:
    """Choose spares from a parts list: the best stock within a budget, or the cheapest that reaches a target.

    Args:
        parts: A text table or a workbook, a DataFrame, or anything else that `parts_file` takes.
        fleet: The number of systems.
        utilisation: The share of the time that each is in use.
        budget: The most that may be spent. It buys availability, or for demand rates with no fleet, fill rate.
        target: The availability to reach, or for a mission the reliability, as 0.98 or "98%".
        mission: The length of a mission with no resupply. The stock is then a kit.
        limits: The most of any other column that may be used, such as `{"weight": 400}`.
        time_limit: Seconds after which to return the best stock so far.
        uncertainty: Whether to allow for field data and error factors, and for a history being short.
        confidence: The chance with which the target must be reached under uncertain rates.
        minimize: What to seek the least of in place of cost: `"spares"`, a column, or `"backorders"`.
        protection: For each part that has none of its own, the least chance that its stock meets the demand.
        sites: A table of depots and bases, or the name of a sheet of `parts`. False passes over such a sheet.
        pipeline: `"exact"`, `"metric"` or `"vari_metric"`.
        strict: Whether a warning is an error.
        sheet: The worksheet to read, by name or by number from 1.
        columns: The heading of the column that gives each key, such as `{"installed": "Cnt"}`.
        units: The unit of each key's bare numbers, such as `{"lead_time": "days"}`.
        blanks: For each key, a value for its blank cells, or `"skip"` to leave those rows out.
        repeats: What to do with a part that is listed twice: add, modes, first, last or separate.
        ignore: The headings of columns to leave out.
        skip_rows: Rows to leave out, such as `[7, "12-15"]`.
        decimal: The decimal mark, where the table does not show it.
        encoding: The file's encoding, such as `"cp1250"`.
        cancel: An event that another thread may set, to stop with the best stock so far.
        fill_rate: The share of all the units demanded that must be met at once.
        backtest: How much of the end of the history to leave out of the plan and then replay, such as `"2 years"`.
        downtime_cost: What one system costs for each hour that it is down, or text such as `"9000 per day"`. The stock
            of least life-cycle cost is then sought.
        service_life: The time over which that cost is counted, such as `"15 years"`.
        discount_rate: The rate a year at which it is discounted.
        reading: What the tables mean, as a `Reading` or the path of a saved one. Nothing is then guessed.
        join: A table with more columns for the same parts, or a list of such tables.
        history: A log of demand, with a row for each issue: part, date and quantity.
        period: The time that the log covers, such as `"2 years"`.
        dates: The order in dates such as 03/04/25: dmy, mdy or ymd.
        header: The row of the headings, or 0 if the table has none.
        progress: Called with the best objective so far (None if there is none yet) and the bound.

    Returns:
        The stock and its figures. Its `usual_rule` gives what one fill rate for every part would need.

    Raises:
        InputError: The list cannot be read, or is ambiguous. The message names the keyword that settles it.

    Example:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"Part": ["seal"], "MTBF": [9000], "Lead time": [30], "Cost": [40]})
        >>> optalloc.spares(table, fleet=20, target=0.99, units={"lead_time": "days"}).subsystems[0].stock
        3
    """
    options: dict[str, Any] = {"sheet": sheet, "columns": columns, "units": units, "blanks": blanks, "repeats": repeats}
    options |= {"ignore": ignore, "skip_rows": skip_rows, "decimal": decimal, "encoding": encoding, "header": header}
    options |= {"reading": reading, "join": join, "history": history, "period": period, "dates": dates}
    table = dict(parts) if isinstance(parts, Mapping) else {"path": parts}
    table |= {key: value for key, value in options.items() if value is not None}
    keys = spares_keys(
        table,
        fleet,
        utilisation,
        budget,
        target,
        mission,
        limits or {},
        minimize=minimize,
        protection=protection,
        sites=sites,
        pipeline=pipeline,
        uncertainty=uncertainty,
        confidence=confidence,
        fill_rate=fill_rate,
        backtest=backtest,
        downtime_cost=downtime_cost,
        service_life=service_life,
        discount_rate=discount_rate,
    )
    problem = as_asked(load_spares(keys, {}, "keyword"), "keyword")
    return solve(problem, time_limit=time_limit, progress=progress, strict=strict, cancel=cancel)
