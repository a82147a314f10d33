"""How each row's part fails: which of the table's columns says so, and whether two of them agree."""

import re
from collections import defaultdict
from collections.abc import Sequence

from optalloc.io.tables import hints, keys
from optalloc.io.tables.cell_values import Trouble
from optalloc.io.tables.findings import Setting, listed
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.grid import Cell, as_text
from optalloc.model.units import hours_in, to_rate, to_time

_ALWAYS_AGREES = 1e-3
"""An MTBF and a rate this close agree however many digits they show."""
_USUAL_RATE_UNITS = (1e-6, 1e-9, 1 / 8760, 1e-3)
"""Per hour: fpmh, FIT, per year and per 1000 hours."""


def gather_lives(gatherer: Gatherer) -> None:
    everything = range(len(gatherer.rows))
    present = [key for key in (*keys.LIVES, *keys.OTHER_LIVES) if key in gatherer.figures]
    if gatherer.assignment.unsettled.intersection(keys.LIVES):
        return
    if not present:
        if not gatherer.context.other_parts:
            gatherer.missing(
                "an MTBF, a failure rate or a reliability", *hints.ways_to_give_a_life(gatherer.assignment)
            )
        return
    by_keys = _rows_by_keys_given(gatherer, present)
    blank = next((key for key in present if key in gatherer.blanks), present[0])
    gatherer.fill(blank, by_keys.pop((), []), blank)
    taken: dict[str, list[int]] = defaultdict(list)
    for given, places in by_keys.items():
        given = tuple(key for key in given if key in keys.LIVES) or given
        if given == ("mtbf", "failure_rate") and (better := _better_of_two(gatherer, places)):
            gatherer.report.read.append("the failure rates agree with the MTBFs to the digits shown")
            given = (better,)
        elif len(given) > 1:
            ask_which(gatherer, places, {key: key for key in given}, "say how a part fails")
        taken[given[0]] += places
    for key, places in taken.items():
        gatherer.take(key, places)
    gatherer.copy("exposure", taken.get("failures", []), needed=True)
    _gather_weibull(gatherer, taken.get("scale", []), everything)


def _rows_by_keys_given(gatherer: Gatherer, present: list[str]) -> dict[tuple[str, ...], list[int]]:
    filled = [[value is not None for value in gatherer.values(key)] for key in present]
    by_pattern: dict[tuple[bool, ...], list[int]] = defaultdict(list)
    for place, pattern in enumerate(zip(*filled, strict=True)):
        by_pattern[pattern].append(place)
    return {
        tuple(key for key, has in zip(present, pattern, strict=True) if has): places
        for pattern, places in by_pattern.items()
    }


def ask_which(gatherer: Gatherer, places: Sequence[int], targets: dict[str, str], what: str) -> None:
    """Refuse rows in which the columns of several keys say the same thing. Choosing one reads it as its target."""
    columns = {key: gatherer.figures[key].column for key in targets}
    ways = [Setting("columns", column.handle, targets[key]) for key, column in columns.items()]
    cause = f"{listed(column.label for column in columns.values())} each {what}"
    gatherer.report.add(cause, "Keep one", *ways, rows=gatherer.numbered(places))


def _better_of_two(gatherer: Gatherer, places: Sequence[int]) -> str | None:
    """The key to read, if each MTBF and rate could be one figure rounded in two ways. That is the less rounded."""
    mtbfs, rates = gatherer.figures["mtbf"], gatherer.figures["failure_rate"]
    if any(isinstance(each.values[place], Trouble) for each in (mtbfs, rates) for place in places):
        return None
    hours = hours_in(gatherer.context.time_unit) or 1.0
    products = [to_time(mtbfs.values[place], hours) * to_rate(rates.values[place], hours) for place in places]
    coarse = [_rounding(mtbfs.column.cells[place]) for place in places]
    fine = [_rounding(rates.column.cells[place]) for place in places]

    def agree(unit: float) -> bool:
        return all(
            abs(product * unit - 1) <= max(_ALWAYS_AGREES, (1 + one) * (1 + other) - 1)
            for product, one, other in zip(products, coarse, fine, strict=True)
        )

    if agree(1.0):
        rounded = max(abs(product - 1) for product in products) > _ALWAYS_AGREES and sum(coarse) > 10 * sum(fine)
        return "failure_rate" if rounded and not rates.lacks_unit else "mtbf"
    # A rate with no unit still confirms the MTBF if one of the usual units makes them agree.
    return "mtbf" if rates.lacks_unit and any(agree(unit * hours) for unit in _USUAL_RATE_UNITS) else None


def _rounding(cell: Cell) -> float:
    """The most, as a share of itself, by which a figure may have been rounded to the digits that it shows."""
    written = re.search(r"\d[\d.,' ]*", as_text(cell))
    figure = written[0].strip() if written else "0"
    digits = re.sub(r"\D", "", figure).lstrip("0")
    if figure.isdecimal() or re.fullmatch(r"[1-9]\d{0,2}(?:[, ']\d{3})+", figure):
        # The zeros that end a whole number may only hold its place, but two digits are taken to be meant.
        digits = digits[:2] + digits[2:].rstrip("0")
    return 0.5 / (int(digits) - 0.5) if digits else 1.0


def _gather_weibull(gatherer: Gatherer, scaled: Sequence[int], places: Sequence[int]) -> None:
    if "shape" not in gatherer.figures:
        if scaled:
            gatherer.missing("the shape that goes with a Weibull scale", hints.any_column_for("shape"))
        return
    gatherer.copy("shape", scaled, needed=True)
    shapes, column = gatherer.values("shape"), gatherer.figures["shape"].column
    lone = [place for place in places if shapes[place] not in (None, 1) and "scale" not in gatherer.keys[place]]
    if lone and column.numeric:
        ways = [Setting("ignore", column.handle, meaning="for a constant failure rate")]
        if "common_cause" in gatherer.assignment.of_redundancy and max(n.value(".") for n in column.sample) < 1:
            ways.insert(0, Setting("columns", column.handle, "common_cause", meaning="if it is a beta factor"))
        cause = "a Weibull shape needs a scale, in place of any other life"
        gatherer.report.add(cause, "Give one", *ways, rows=gatherer.numbered(lone), column=column.title)


def share_combined_rates(gatherer: Gatherer) -> None:
    """Turn a rate of all the installed units of a part into the rate of one."""
    for own in gatherer.keys if "combined_failure_rate" in gatherer.figures else ():
        rate, count = own.pop("combined_failure_rate", None), own.get("installed", own.get("installed_per_parent", 1))
        if isinstance(rate, str) and isinstance(count, int):
            number, unit = rate.split(" ", 1)
            own["failure_rate"] = f"{float(number) / count!r} {unit}"
        elif isinstance(rate, float) and isinstance(count, int):
            own["failure_rate"] = rate / count
