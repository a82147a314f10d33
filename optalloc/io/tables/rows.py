"""What a table's rows are: which columns name them, and which rows are totals, remarks, sites or failure modes."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from optalloc.io.tables import keys
from optalloc.io.tables.dates import days_of
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.findings import HEADING, Doubt, Setting, listed, quoted, rows_named, skipping
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.headings import squash
from optalloc.io.tables.layout import Column, texts
from optalloc.io.tables.numbers import parse_number
from optalloc.io.tables.reading import IGNORE
from optalloc.io.tables.units import currency, fold

_NAMING = ("part", "name", "subsystem", "description", "scheme", "site", "failure_mode", "currency", "supplied_by")
_TOTAL_WORDS = "(?:grand |sub[- ]?)?totals?|sum|summe|gesamt(?:ergebnis|summe)?|totaal|totale|average|overall"
_TOTAL = re.compile(rf"(?i)\b(?:{_TOTAL_WORDS})\b|^all\b|^#")
_TOTAL_STEMS = re.compile("tota|sum|gesamt|average|all|#")
_TOTAL_OF = re.compile(r"\b(?:of|for|the|all|cost|price|value|part|item|spare|system|plant|mode|site|\d+)s?\b|[\W_]")
_REMARK = re.compile(r"(?i)[#*`]|(?:notes?|source)\b")


def plain_name(name: str) -> str:
    """A name without what differs between exports: case, spaces, and the leading zeros that a spreadsheet drops."""
    return "".join(name.casefold().split()).lstrip("0")


def places_of(names: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """The place in `known` of each of `names` that is there, exactly or else as the only one of that `plain_name`."""
    exact = {name: place for place, name in enumerate(known) if name}
    found = {name: exact.get(name, -1) for name in dict.fromkeys(names)}
    if -1 in found.values():
        counts = Counter(map(plain_name, exact))
        plain = {key: place for name, place in exact.items() if counts[key := plain_name(name)] == 1 and key}
        found = {name: plain.get(plain_name(name), -1) if place < 0 else place for name, place in found.items()}
    return {name: place for name, place in found.items() if place >= 0}


def settle_rows(draft: Drafted, names: Collection[str]) -> None:
    """Find what names the rows, and cut the table down to those of parts. `names` are those of another file's parts."""
    _keep_only(draft)
    _guess_text_columns(draft, names)
    if naming := draft.by_key().get(draft.naming_key):
        _drop_totals(draft, naming)
        # A depot's row may hold nothing but its name, and a log's row no number.
        if draft.naming_key == "part" and (not draft.is_log or "" in naming[0].cells):
            _drop_remarks(draft, naming)
        if not draft.table.rows and not draft.report.findings:
            draft.report.add("none of its rows is left", "Add a row of figures")
    elif draft.table.rows:
        way = Setting("columns", HEADING, draft.naming_key, example=True)
        draft.report.add(draft.lacking(f"the {draft.naming_key}"), "Add one", way)


def _keep_only(draft: Drafted) -> None:
    for title, wanted in draft.reading.only.items():
        if len(found := draft.table.called(title)) != 1:
            draft.report.add(f"there is no column {quoted(title)} to choose rows by", "Give its heading or its letter")
            continue
        allowed, table, count = {cell.casefold() for cell in wanted}, draft.table, len(draft.table.rows)
        table.keep([place for place, cell in enumerate(texts(found[0])) if cell.casefold() in allowed])
        draft.report.skipped.append(f"{count - len(table.rows):,} rows ({found[0].label} is not {listed(wanted)})")


def _guess_text_columns(draft: Drafted, names: Collection[str]) -> None:
    headed = defaultdict(list)
    for column in draft.free():
        if draft.heading(column).understood and not draft.resource(column):
            headed[draft.heading(column).key].append(column)
    for key in filter(headed.get, _NAMING):
        if key in draft.wanted and key not in draft.by_key():
            best = min(headed[key], key=lambda column: (not draft.heading(column).certain, draft.heading(column).rank))
            is_harmless = key in ("description", "currency", "site") and not (draft.is_log and best.numeric)
            draft.guess(best, key, draft.heading(best).certain or is_harmless)
    given = draft.by_key()
    if names and not any(column in draft.named for column in given.get("part", ())):
        _match_names(draft, names)
    elif draft.naming_key not in given:
        others = [column for column in draft.free() if not column.numeric and not draft.heading(column).key]
        groups = given.get("subsystem", [])
        telling = list(filter(_tells_rows_apart, groups + others))
        if found := [*given.get("description", ()), *telling, *groups, *draft.free()]:
            draft.guess(found[0], draft.naming_key, certain=found[0] in groups and not others)
    for column in reversed(draft.free()):
        if draft.heading(column).key == "part" and not column.numeric and "description" not in draft.by_key():
            draft.guess(column, "description" if "description" in draft.wanted else IGNORE, certain=True)
        elif "currency" in draft.wanted and all(currency(fold(as_text(cell))) for cell in column.first_cells or "?"):
            draft.guess(column, "currency", certain=True)
    if draft.is_log and given.keys().isdisjoint(("date", "period")):
        _guess_dates(draft, headed["date"], headed["period"])


def _guess_dates(draft: Drafted, dates: list[Column], periods: list[Column]) -> None:
    """A log goes by a column of dates, or else by weeks or months and their year, or else by any dates in it."""
    if headed := dates or periods:
        best = min(headed, key=lambda column: draft.heading(column).rank)
        lacks_year = not dates and all(len(text) < 4 or text.isalpha() for text in texts(best))
        for column in headed:
            if column is best or (lacks_year and squash(column.title) == "year"):
                draft.guess(column, "date" if dates else "period", draft.heading(column).certain)
    elif dated := [each for each in draft.free() if all(days_of(as_text(cell)) for cell in each.first_cells[:20])]:
        draft.guess(min(dated, key=lambda column: column.numeric), "date")


def _match_names(draft: Drafted, names: Collection[str]) -> None:
    """In a file that goes with a list, the parts are named by the column that has the list's names."""

    def matches(column: Column) -> int:
        return sum(plain_name(as_text(cell)) in names for cell in column.first_cells)

    headed = draft.by_key().get("part", [])
    if not any(map(matches, headed)) and (found := [each for each in draft.free() if matches(each)]):
        draft.meanings = {column: key for column, key in draft.meanings.items() if column not in headed}
        best = max(found, key=lambda column: (matches(column), not column.numeric))
        draft.guess(best, "part", draft.heading(best).certain and draft.heading(best).key == "part")


def _tells_rows_apart(column: Column) -> bool:
    filled = [cell for cell in column.cells if cell != ""]
    return len(set(filled)) == len(filled) and 2 * len(filled) > len(column.cells)


def _drop_totals(draft: Drafted, naming: list[Column]) -> None:
    """Drop the rows that the reading calls totals, and add to it a guess for any other that looks like one."""
    table, reading, names = draft.table, draft.reading, texts(*naming)
    is_total = dict.fromkeys(reading.not_totals, False) | dict.fromkeys(reading.totals, True)
    labels = _possible_totals(draft, names, is_total)
    groups = {text.casefold() for column in draft.by_key().get("subsystem", ()) for text in texts(column)}
    new = defaultdict(list)
    for place, label in labels.items():
        if label not in is_total:
            new[label].append(place)
    for label, places in new.items():
        is_total[label] = not names[places[-1]] or _is_plainly_total(label, groups)
        numbers = [table.rows[place] for place in places]
        subject = f"{quoted(label)} ({rows_named(numbers)})" if label else rows_named(numbers)
        if draft.is_confirmed:
            advice = "Add it to totals or to not_totals in the reading"
            draft.report.add(f"{subject} may be a total, and is new to the reading", advice, *skipping(numbers))
        else:
            cause = "left out as a total" if is_total[label] else "read as a part, but may be a total or a remark"
            draft.report.doubts.append(Doubt(cause, subject))
    draft.drop({place for place, label in labels.items() if is_total[label]}, "totals")
    found = {"totals": [x for x in is_total if is_total[x]], "not_totals": [x for x in is_total if not is_total[x]]}
    draft.reading = reading.model_copy(update=found)


def _possible_totals(draft: Drafted, names: list[str], stated: Collection[str]) -> dict[int, str]:
    """By its place, the text of each row that is stated to be a total or may be one."""
    table, named, last = draft.table, draft.by_key(), len(names) - 1

    def among(cells: list[str]) -> dict[int, str]:
        if not stated and not _TOTAL_STEMS.search("\n".join(cells).lower()):
            return {}  # This is far sooner for a long list, in which every row is usually a part.
        found = {cell for cell in set(cells) if cell and (cell in stated or _TOTAL.search(cell))}
        return {place: cell for place, cell in enumerate(cells) if cell in found}

    labels = among(names)
    for column in (*named.get("failure_mode", ()), *named.get("site", ())):
        # "All modes" is a total only beside the modes themselves.
        counts = Counter(names) if (found := among(texts(column))) else Counter()
        labels |= {place: cell for place, cell in found.items() if counts[names[place]] > 1}
    for column in table.columns if "" in names else ():
        labels |= {place: cell for place, cell in among(texts(column)).items() if not names[place]}
    # So may a first or a last row that is the sum of the others in its price or in three columns.
    for place in (0, last) if last > 1 and not draft.is_log else ():
        sums = [draft.meanings.get(x) or draft.heading(x).key for x in table.columns if _is_sum_of_rest(x, place)]
        if len(sums) > 2 or ("cost" in sums and last > 2):
            labels.setdefault(place, names[place])
    may_be_unnamed = named.keys() & {"failure_mode", "name", "date", "period"}
    if last > 1 and not names[last] and not may_be_unnamed and any(parse_number(x.cells[last]) for x in table.columns):
        labels.setdefault(last, "")
    return labels


def _is_sum_of_rest(column: Column, place: int) -> bool:
    own = parse_number(column.cells[place])
    if not own or not own.value(".") or sum(each.value(".") for each in column.sample) > 2.001 * own.value("."):
        return False
    figures = [each.value(".") for each in map(column.numbers.get, column.cells) if each and each.value(".")]
    return len(figures) > 2 and math.isclose(sum(figures), 2 * own.value("."), rel_tol=5e-5)


def _is_plainly_total(text: str, groups: Collection[str]) -> bool:
    """True of "Total cost", "Rack (total)" and "All modes", but not of "Total pressure probe"."""
    found = _TOTAL.search(text)
    if not found or found[0] == "#":
        return False
    rest = _TOTAL.sub("", text).strip(" :-").casefold()
    ends_it = "tota" in found[0].lower() and not text[found.end() :].strip(" :)]")
    return ends_it or not _TOTAL_OF.sub("", rest) or rest.removeprefix("for ") in groups


def _drop_remarks(draft: Drafted, naming: list[Column]) -> None:
    """Fill each blank group from above, and drop the headings of groups and the footnotes, which have no figures."""
    table, named = draft.table, draft.by_key()
    group = next(iter(named.get("subsystem", ())), None)
    others = [column for column in table.columns if column is not group and column not in naming]
    bare: Sequence[int] = range(len(table.rows) if others else 0)
    # One full column of numbers settles nearly every row, so those go first.
    for column in sorted(others, key=lambda column: not column.numeric):
        bare = [place for place in bare if not column.number_at(place)] if bare else bare
    own, names = texts(group) if group else [""] * len(table.rows), texts(*naming) if bare else []
    for place in range(1, len(own)) if group else ():
        if group and own[place] in ("", '"', "\u3003"):
            group.cells[place] = group.cells[place - 1]
    last = max(set(range(len(own))).difference(bare), default=len(own) - 1) if bare else 0
    modes = named.get("failure_mode")
    dropped = set()
    for place in bare:
        text = " ".join(filter(None, (own[place], names[place], *(as_text(each.cells[place]) for each in others))))
        footnote = place > last and table.rows[place] - table.rows[last] > place - last
        # A group with no part under it may be a subsystem that was left unfinished.
        heads = not own[place] or (place < last and own[place + 1] in ("", own[place]))
        if footnote or _REMARK.match(text) or (not names[place] and heads and not (modes and modes[0].cells[place])):
            dropped.add(place)
    draft.drop(dropped, "no part")


def guess_repeats(draft: Drafted) -> None:
    """Several rows for one part are its sites if a column names those, or else its failure modes."""
    named, repeats = draft.by_key(), draft.reading.repeats
    if "part" not in named or draft.is_log:
        return
    if "failure_mode" in named or repeats == "modes":
        _fill_modes_down(draft, named)
    if named.keys().isdisjoint(("site", "failure_mode", "mode_ratio")):
        return
    names = texts(*named.get("subsystem", ()), *named["part"])
    repeated, has_sites = len(set(names)) < len(names), "site" in draft.context.data
    for column in (column for column in named.get("site", ()) if column not in draft.named):
        pooled = repeated and named.keys().isdisjoint(set(keys.LIVES) - {"demand_rate"})
        fits = places_of(texts(column), draft.context.sites) or (has_sites and draft.heading(column).certain)
        if repeats or not (pooled or fits):
            del draft.meanings[column]
        elif not draft.heading(column).certain or not has_sites:
            draft.doubt(column, "guessed to be site" if has_sites else "taken for sites, whose figures were added")
    modes = [*named.get("failure_mode", ()), *named.get("mode_ratio", ())]
    if modes and repeats is None and not draft.is_confirmed:
        if repeated and "site" not in draft.by_key():
            draft.reading = draft.reading.model_copy(update={"repeats": "modes"})
            draft.doubt(modes[0], "taken to make each row one failure mode, with the rates of a part's modes added")
        elif modes[0] not in draft.named:
            draft.doubt(modes[0], "no part has two modes, so each row was read as a whole part")
    for column in draft.free() if draft.reading.repeats == "modes" and "mode_ratio" not in named else ():
        if "mode_ratio" not in draft.by_key() and _shares_out_rates(column, names):
            draft.guess(column, "mode_ratio")


def _shares_out_rates(column: Column, names: Sequence[str]) -> bool:
    """Whether a column's figures add up to 1 or to 100 over the rows of each part, to two digits."""
    totals: dict[str, float] = defaultdict(float)
    for name, number in zip(names, map(column.numbers.get, column.cells), strict=True):
        totals[name] += min(number.value("."), number.value(",")) if number else 0.0
    return all(any(math.isclose(total, whole, rel_tol=0.021) for whole in (1, 100)) for total in totals.values())


def _fill_modes_down(draft: Drafted, named: dict[str, list[Column]]) -> None:
    """A part's name and figures are often only in the row of its first failure mode."""
    table, of_a_mode = draft.table, ("failure_mode", "mode_ratio", *(() if "mode_ratio" in named else keys.LIVES))
    own = [column for key in of_a_mode for column in named.get(key, ())]
    names, modes = [*named["part"], *named.get("subsystem", ())], named.get("failure_mode")
    for place in range(1, len(table.rows)):
        unnamed = names[0].cells[place] == "" and modes and modes[0].cells[place] != ""
        if unnamed or all(column.cells[place] == column.cells[place - 1] for column in names):
            for column in table.columns:
                if column.cells[place] == "" and column not in own:
                    column.cells[place] = column.cells[place - 1]
