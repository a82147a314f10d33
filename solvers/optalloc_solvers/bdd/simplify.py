"""Rewrites nested groups into a formula that means the same, and whose variables are easier to put in a good order.

- A variable whose failure alone fails the whole is put in series with the rest, and taken as working inside it.
- Members of the outermost series that share nothing are taken apart, and each gets a diagram of its own.
- A series within a series is merged into it, and so is a parallel group within a parallel group.
- Members that always stand together, in series or in parallel, are gathered into a group of their own. Every order then
  keeps them side by side, so that the allocator can treat them as one.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from optalloc_solvers.bdd.structure_function import Formula, KOutOfN, Part, kind_of, members_of, parts_of


def series_factors(formula: Formula) -> list[Formula]:
    """Formulas that share no variable, and that all work just when this one does."""
    if not isinstance(formula, KOutOfN):
        return [formula]
    flat = _flattened(formula, set())
    assert flat is not None
    vital = _vital(flat)
    rest = _flattened(flat, vital) if vital else flat
    if vital and rest is not None:
        rest = _flattened(rest, set())
    members = [*sorted(vital), *(() if rest is None else members_of(rest) if kind_of(rest) == "series" else [rest])]
    return [_gathered(_group("series", sharing)) for sharing in _sharing(members)]


def _sharing(members: Sequence[Formula]) -> list[list[Formula]]:
    """The members in sets, so that no two sets have a variable in common."""
    leaders, finder = list(range(len(members))), dict[Formula, int]()

    def leader(place: int) -> int:
        while leaders[place] != place:
            leaders[place] = leaders[leaders[place]]
            place = leaders[place]
        return place

    for place, member in enumerate(members):
        waiting = [member]
        for each in waiting:
            if each in finder:
                leaders[leader(finder[each])] = leader(place)
            else:
                finder[each] = place
                waiting += members_of(each)
    sets = defaultdict(list)
    for place, member in enumerate(members):
        sets[leader(place)].append(member)
    return list(sets.values())


def _group(kind: str, members: Sequence[Formula]) -> Formula:
    return members[0] if len(members) == 1 else KOutOfN(len(members) if kind == "series" else 1, members)


def _vital(formula: Formula) -> set[int]:
    """Variables that fail it alone. Those that do so only through paths or edges are not looked for."""
    own: dict[Formula, set[int]] = {}
    for part in parts_of(formula):
        if isinstance(part, KOutOfN):
            counts = Counter(each for x in part.members for each in ((x,) if isinstance(x, int) else own.get(x, ())))
            own[part] = {each for each, count in counts.items() if count > len(part.members) - part.required}
    return {formula} if isinstance(formula, int) else own.get(formula, set())


def _flattened(formula: Formula, working: set[int]) -> Formula | None:
    """With some variables taken as working, equal groups made one, and like groups merged. None always works."""
    parts = parts_of(formula)
    holders: defaultdict[Formula, list[Part]] = defaultdict(list)
    for part in parts:
        for member in members_of(part):
            holders[member].append(part)
    merged = {x for x in parts if len(holders[x]) == 1 and kind_of(x) and kind_of(x) == kind_of(holders[x][0])}
    new: dict[Formula, Formula | None] = dict.fromkeys(working)
    known: dict[tuple[int, frozenset[Formula]], KOutOfN] = {}
    for part in parts:
        if not isinstance(part, KOutOfN) or part in merged:
            continue
        written, waiting = [], list(reversed(part.members))
        while waiting:
            if (member := waiting.pop()) in merged:
                waiting += reversed(members_of(member))
            else:
                written.append(new.get(member, member))
        members = [member for member in written if member is not None]
        required = len(members) if kind_of(part) == "series" else part.required - (len(written) - len(members))
        if required <= 0:
            new[part] = None
        elif required in (1, len(members)):
            group = _group("parallel" if required == 1 else "series", list(dict.fromkeys(members)))
            if isinstance(group, KOutOfN) and group is not members[0]:
                group = known.setdefault((group.required, frozenset(group.members)), group)
            new[part] = group
        else:
            new[part] = KOutOfN(required, members)
    return new.get(formula, formula)


def _gathered(formula: Formula) -> Formula:
    """Members that share nothing with the rest, and have the same holders, all of one kind, become one group."""
    while True:
        parts = parts_of(formula)
        holders: defaultdict[Formula, list[Part]] = defaultdict(list)
        for part in parts:
            for member in members_of(part):
                holders[member].append(part)
        apart: set[Formula] = {member for member in holders if isinstance(member, int)}
        for part in parts:
            if all(member in apart and set(holders[member]) == {part} for member in members_of(part)):
                apart.add(part)
        alike: defaultdict[tuple[Part, ...], list[Formula]] = defaultdict(list)
        for member, own in holders.items():
            if member in apart:
                alike[tuple(own)].append(member)
        new: dict[Formula, Formula] = {}
        for held_by, members in alike.items():
            kind, *other_kinds = set(map(kind_of, held_by))
            if kind and not other_kinds and len(members) > 1 and held_by[0] not in apart:
                new |= dict.fromkeys(members, _group(kind, members))
        if not new:
            return formula
        for part in parts:
            if isinstance(part, KOutOfN) and part not in apart:
                members = [new.get(member, member) for member in part.members]
                kind = kind_of(part)
                new[part] = _group(kind, list(dict.fromkeys(members))) if kind else KOutOfN(part.required, members)
        formula = new[formula]
