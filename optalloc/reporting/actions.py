"""What to fit or buy, subsystem by subsystem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from optalloc.model.formatting import Figure, amount, rounded
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.subsystem import key_named
from optalloc.model.units import short_name
from optalloc.model.wording import capital, counted, listed
from optalloc.present import fault_tree, money, safety, stock, summary, trains
from optalloc.present.tables import Table
from optalloc.reporting.sections import Section
from optalloc.schemes import scheme_named

_MAX_SPELT_OUT = 12
"""More subsystems than this go into a table of their own."""
_MAX_AT_THE_FRONT = 60
"""A longer table goes to the end of the page, where it hides nothing."""
_MAX_SITES = 8
"""More would not fit a page. The workbook has them all."""
_TESTS = {"partial_test_interval": "test in part", "test_interval": "proof test", "overhaul_interval": "overhaul"}


def _acted_on(result: Result) -> Sequence[SubsystemResult]:
    return fault_tree.changed(result)[0] if result.top_event else result.subsystems


def spelt_out(result: Result) -> list[tuple[str, str]]:
    """For a small system, what to do about each subsystem. An order of spares is always a table."""
    return _actions(result) if len(_acted_on(result)) <= _MAX_SPELT_OUT and not stock.is_order(result) else []


def sections(result: Result) -> tuple[list[Section], list[Section]]:
    """For a larger system, the whole list: at the front of the page, or else at its end."""
    if stock.is_order(result):
        title, table = "What to buy", purchases(result, [own for own in result.subsystems if own.to_buy])
    elif len(_acted_on(result)) <= _MAX_SPELT_OUT:
        return [], []
    else:
        title, table = (
            "What to change" if result.top_event else "What to fit",
            Table(
                ["Event" if result.top_event else "Subsystem", "Action"],
                [[name, capital(words)] for name, words in _actions(result)],
                2,
            ),
        )
    whole = Section(title, table=table)
    if stock.is_order(result) and table.rows:
        whole = Section(title, table=_with_totals(table), marked=len(table.rows))
    if len(table.rows) <= _MAX_AT_THE_FRONT:
        return [whole] * bool(table.rows), []
    pointer = Section(title, lead=f"The whole list, of {len(table.rows):,} lines, is at the end of this report.")
    return [pointer], [replace(whole, title=f"{title}: the whole list")]


def purchases(result: Result, bought: Sequence[SubsystemResult]) -> Table:
    """The lines of an order for these parts."""
    words = {"Part": [own.name for own in bought], "Description": [own.description or "" for own in bought]}
    words = {title: cells for title, cells in words.items() if any(cells)}
    numbers = {"To buy": [amount(own.to_buy or 0) for own in bought]}
    if any(own.stock != own.to_buy for own in bought):
        numbers["Owned or on order"] = [amount((own.stock or 0) - (own.to_buy or 0)) for own in bought]
    numbers["Stock to hold"] = [amount(own.stock or 0) for own in bought]
    sites = list(result.sites or ())
    for site in sites if len(sites) <= _MAX_SITES and not stock.shows_placement(result) else ():
        numbers[f"At {site}"] = [amount((own.site_stock or {}).get(site, 0)) for own in bought]
    for name in (name for name in result.uses if money.is_in_currency(result, name)):
        numbers[capital(money.heading(result, name))] = money.in_cents([own.uses[name] for own in bought])
    columns = words | numbers
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], len(words))


def _with_totals(table: Table) -> Table:
    columns = list(zip(*table.rows, strict=True))[table.left :]
    values = [[cell.value for cell in column if isinstance(cell, Figure)] for column in columns]
    # Each is written as the figures above it are.
    sums = [money.in_cents([*each, round(math.fsum(each), 6)])[-1] for each in values]
    totals = ["Total", *[""] * (table.left - 1), *sums]
    return table._replace(rows=[*table.rows, totals])


def _actions(result: Result) -> list[tuple[str, str]]:
    described = summary.descriptions(result)
    built = [(f"Train ({train['name']})", f"build {trains.in_words(train)}") for train in result.trains or ()]
    return built + [
        (_titled(own), _stock(own))
        if own.stock is not None
        else (
            _titled(own) if own.name in own.parts else own.name,
            f"in each of its {own.copies} copies, " * ((own.copies or 1) > 1)
            + (
                "; ".join([*_units(result, own, described.get(own.name, {})), *_settings(result, own)])
                or "as its Markov chain describes"
            ),
        )
        for own in _acted_on(result)
    ]


def _titled(own: SubsystemResult) -> str:
    return own.name + f" ({own.description})" * bool(own.description)


def _stock(own: SubsystemResult) -> str:
    """What to buy always comes first, as a buyer reads no further."""
    if not own.stock:
        return "buy none, and hold no spares"
    words = f"buy {own.to_buy or 'none'}, and hold {counted(own.stock, 'spare')} in all"
    places = [f"{count:,} at {site}" for site, count in (own.site_stock or {}).items() if count]
    return words + f" ({', '.join(places)})" * bool(places)


def _units(result: Result, own: SubsystemResult, described: Mapping[str, str]) -> list[str]:
    def named(counts: Mapping[str, int]) -> str:
        if list(counts) == [own.name]:
            return counted(counts[own.name], "unit")
        return listed(
            [
                f"{count} x {name}" + f" ({described.get(name)})" * (described.get(name, name) != name)
                for name, count in counts.items()
            ]
        )

    change = result.upgrade["changes"].get(own.name) if result.upgrade else None
    verbs = {"keep": change["keep"], "remove": change["remove"], "add": change["add"]} if change else {}
    steps = [f"{verb} {named(counts)}" for verb, counts in verbs.items() if counts]
    if not own.is_fitted:
        return [*steps, "leave it out"]
    if own.arrangement:
        return [*steps, f"fit {own.arrangement}"]
    if not own.parts:
        return steps
    return ["; ".join(steps or [f"fit {named(own.parts)}"]) + _roles(result, own, after_changes=len(steps) > 1)]


def _roles(result: Result, own: SubsystemResult, *, after_changes: bool) -> str:
    """Which of the units run, and how many are needed."""
    spares, warm = own.units - own.required, own.warm or 0
    if own.units > 1 and safety.is_about_safety(result):
        return f", voted {own.required}oo{own.units}"
    if not spares:
        return ""
    sizes = result.capacity["subsystems"] if result.capacity else []
    rated = any(each["name"] == own.name and "installed" in each for each in sizes)
    in_all = f", making {own.units}" * after_changes
    if own.warm is not None:
        kinds = [f"{count} on {kind} standby" for kind, count in (("warm", warm), ("cold", spares - warm)) if count]
        return f"{in_all}, with {listed([f'{own.required} running', *kinds])}"
    if scheme_named(own.scheme).tags.spares_wait:
        return in_all + (f", used in the order {', '.join(own.lineup)}" if own.lineup else ", used one at a time")
    # How many units with a capacity must work depends on the demand, and on which they are.
    return in_all + (", all sharing the demand" if rated else f", of which {own.required} must work")


def _settings(result: Result, own: SubsystemResult) -> list[str]:
    words, unit = [], short_name(result.time_unit)
    if own.crews is not None:
        words.append(f"keep {counted(own.crews, 'repair crew')}")
    if own.repair_rate:
        words.append(f"repair a unit in {amount(1 / own.repair_rate, 4)} {unit} on average")
    if own.pm_interval is not None:
        endless = own.pm_interval == math.inf
        words.append(
            "run to failure" if endless else f"renew a unit after {amount(own.pm_interval, 4)} {unit} of running"
        )
    if own.announced is not None:
        words.append("monitor it, so that failures are found at once" if own.announced else "leave it unmonitored")
    words += [f"set {name} to {rounded(level)} per {unit}" for name, level in (own.parameters or {}).items()]
    chosen = dict(own.decisions or {})
    for name in filter(chosen.__contains__, _TESTS):
        words.append(f"{_TESTS[name]} every {safety.interval(result, chosen.pop(name)).removeprefix('1 ')}")
    for name, level in chosen.items():
        key = key_named(name)
        words.append(
            f"set the {key.title} to {rounded(level)}" + {"time": f" {unit}", "rate": f" per {unit}"}.get(key.kind, "")
        )
    return words
