"""Sub-assemblies: which parts are repaired by swapping which others."""

from collections import defaultdict
from collections.abc import Sequence

from optalloc.model.blocks import Family, ResolvedPart, ResolvedSubsystem
from optalloc.model.errors import suggest
from optalloc.model.sites import MAX_LEVELS, cycle_from

SHARED_CARD = (
    "a sub-assembly that is shared by two parents is not modelled",
    "List it once under each parent, with a name of its own, so that each has its own stock.",
)


def link_families(blocks: Sequence[ResolvedSubsystem]) -> None:
    """Set the `family` of each newly resolved subsystem that has a parent or sub-assemblies.

    A sub-assembly with no `installed` of its own is taken to be fitted once in each of its parents.
    """
    children = [block for block in blocks if block.parts and block.parts[0].parent is not None]
    if not children:
        return
    parent_of = _parents(blocks, children)
    below = defaultdict(list)
    for child, parent in parent_of.items():
        below[parent].append(child)
    for top in [block for block in below if block not in parent_of]:
        members: list[ResolvedSubsystem] = []
        parents: list[int | None] = []
        pending: list[tuple[ResolvedSubsystem, int | None, int]] = [(top, None, 1)]
        while pending:
            block, above, level = pending.pop()
            if level > MAX_LEVELS:
                cause = f"the parts are more than {MAX_LEVELS} levels deep, which is the limit"
                raise block.error(cause, "Leave out the levels that are not stocked.", key="parent")
            if above is not None and "installed" not in block.parts[0].given:
                _fit(block.parts[0], members[above].parts[0].installed)
            pending += [(child, len(members), level + 1) for child in reversed(below.get(block, ()))]
            members.append(block)
            parents.append(above)
        family = Family(tuple(members), tuple(parents))
        for block in members:
            block.family, block.template = family, None
    for block in children:
        if block.family is None:
            above_name = {child.name: parent.name for child, parent in parent_of.items()}
            cause = f"the parents form a cycle: {cycle_from(block.name, above_name.__getitem__)}"
            raise block.error(cause, "Remove the parent of the part that is fitted to the system.", key="parent")


def _fit(part: ResolvedPart, installed: int) -> None:
    """A demand rate is that of all the positions together, however many there are."""
    is_demand = "demand_rate" in part.given or ("at_sites" in part.values and part.values["at_sites"].is_demand)
    if is_demand and part.life is not None and installed != part.installed:
        part.life = part.life.stretched(installed / part.installed)
    part.installed = installed


def _parents(
    blocks: Sequence[ResolvedSubsystem], children: Sequence[ResolvedSubsystem]
) -> dict[ResolvedSubsystem, ResolvedSubsystem]:
    """A parent goes by the name of its subsystem, or else by that of its part."""
    subsystems = {block.name: block for block in blocks if block.parts}
    parts = defaultdict(list)
    for block in subsystems.values():
        parts[block.parts[0].name].append(block)
    found: dict[ResolvedSubsystem, ResolvedSubsystem] = {}
    parent_of_part: dict[str, ResolvedSubsystem] = {}
    for block in children:
        part = block.parts[0]
        name = part.parent or ""
        matches = [subsystems[name]] if name in subsystems else parts.get(name, [])
        if not matches:
            raise block.error(f'there is no part "{name}"', suggest(name, parts.keys() - {part.name}), key="parent")
        if len(matches) > 1:
            raise block.error(f'several parts are named "{name}"', "Give the name of its subsystem.", key="parent")
        found[block] = matches[0]
        if parent_of_part.setdefault(part.name, matches[0]) is not matches[0]:
            raise block.error(*SHARED_CARD, key="parent", part=part)
    return found
