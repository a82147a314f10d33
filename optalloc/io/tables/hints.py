"""What to offer when no column gives something that is needed. Only a column that could give it is ever named."""

import re

from optalloc.io.tables import keys
from optalloc.io.tables.columns import Assignment
from optalloc.io.tables.findings import HEADING, Setting
from optalloc.io.tables.headings import reading, spaced, squash
from optalloc.io.tables.layout import Column
from optalloc.io.tables.meanings import could_be, nature_of, points_to, sum_of_kinds

_MAX_OFFERED = 4
_OF_A_FLEET = re.compile(r"\b(?:fleet|years?|yr|annual|annum|months?|mo)\b")
_DANGEROUS_UNDETECTED = re.compile(r"(?:\b|λ)du\b|\bdangerous undetected\b")


def columns_for(assignment: Assignment, key: str) -> list[Setting]:
    """The options that read each unexplained column whose kind and words point to `key`."""
    main = "cost" if squash(key) == "cost" else key
    fitting = [column for column in assignment.unexplained() if points_to(column, main)]
    ways = [_reading(column, key) for column in fitting]
    # Beside a column that has the right unit, those that have none are more likely its factors.
    return ([way for way in ways if way.also is None] or ways)[:_MAX_OFFERED]


def any_column_for(key: str) -> Setting:
    return Setting("columns", HEADING, key, example=True)


def ways_to_give_a_life(assignment: Assignment) -> list[Setting]:
    ways = columns_for(assignment, "mtbf")
    unexplained = assignment.unexplained()
    if assignment.of_stock and (total := sum_of_kinds(each for each in unexplained if points_to(each, "failure_rate"))):
        return ways + total
    hidden = [column for column in unexplained if _DANGEROUS_UNDETECTED.search(spaced(column.title))]
    if hidden and not assignment.of_stock and points_to(hidden[0], "failure_rate"):
        # The other rates of a safety instrument would each give a PFD that means nothing.
        return [_reading(hidden[0], "failure_rate")._replace(meaning="for the failures that only a test finds")]
    # A quantity that is not read yet may be named in the same step as the rate.
    counted = {"installed", "installed_per_parent"} & {*assignment.columns, *assignment.unsettled}
    counted_later = assignment.of_stock and any(could_be(column, "installed") for column in unexplained)
    for way in columns_for(assignment, "failure_rate"):
        scopes = rate_of_one_or_all(way, assignment)
        ways += scopes if counted or counted_later or len(scopes) > 2 else [way]
    return ways or [any_column_for("mtbf"), any_column_for("failure_rate")]


def rate_of_one_or_all(way: Setting, assignment: Assignment) -> list[Setting]:
    """A rate may be that of one unit, of all the units of the part in a system, or of those in the whole fleet."""
    combined = way._replace(
        key="combined_failure_rate", also=way.also and way.also._replace(key="combined_failure_rate")
    )
    ways = [
        way._replace(meaning="if it is the rate of one unit"),
        combined._replace(meaning="if it is of all those in a system"),
    ]
    # Records count a fleet's failures by the calendar. A rate for each hour of use is the same for any fleet.
    if assignment.context.has_many_systems and _OF_A_FLEET.search(spaced(str(way.value))):
        count = assignment.context.systems_in_use
        meaning = "if it is of the whole fleet" + ("" if count else ", which has N systems in use on average")
        formula = f"{way.value} / {f'{count:.12g}' if count else 'N'}"
        ways.append(combined._replace(value=formula, example=not count, meaning=meaning))
    return ways


def ways_to_do_without_prices(assignment: Assignment) -> list[Setting]:
    """Seek the fewest spares, or the least of another column, in place of the least cost."""
    context = assignment.context
    amounts = [key for key, column in assignment.columns.items() if _is_an_amount(assignment, key, column)]
    names = [keys.SPARES] if assignment.of_stock and not assignment.of_redundancy else []
    names += amounts[:_MAX_OFFERED]
    if context.dialect == "file":  # These are not options of the table, and the message says where those go.
        return [Setting("blanks", 1, "cost", meaning="to count units in place of money")]
    if squash(str(context.data.get("minimize"))) == "cost" and "cost" not in map(squash, _limited(assignment)):
        return [Setting("minimize", name) for name in names]
    return [Setting("limits", "MOST", name, example=True, meaning="in place of the budget") for name in names]


def _limited(assignment: Assignment) -> list[str]:
    limits = assignment.context.data.get("limits")
    return list(limits) if isinstance(limits, dict) else []


def _is_an_amount(assignment: Assignment, key: str, column: Column) -> bool:
    complete = all(column.numbers.get(cell) for cell in set(column.cells))
    return (
        key not in assignment.vocabulary.keys and nature_of(column) == "measure" and could_be(column, key) and complete
    )


def _reading(column: Column, key: str) -> Setting:
    """The option that reads a column as `key`, with the one for its unit if the column names none that is known."""
    kind = {"mtbf": "time", "resupply_time": "time", "failure_rate": "rate"}.get(key)
    has_unit = not kind or reading(spaced(column.title), key, kind).unit or any(each.unit for each in column.sample)
    return Setting(
        "columns", column.handle, key, also=None if has_unit else Setting("units", "UNIT", key, example=True)
    )
