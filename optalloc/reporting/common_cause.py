"""The section that shows what common cause would do to a design that relies on many like units and gives none."""

from dataclasses import replace

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.errors import InputError, first_few
from optalloc.model.formatting import amount
from optalloc.model.measures import measures_in
from optalloc.model.result import Result
from optalloc.model.wording import capital, label
from optalloc.present import safety, summary
from optalloc.present.tables import Table
from optalloc.reporting.sections import Section
from optalloc.schemes import scheme_named
from optalloc.studies.designs import reevaluate

BETA = 0.05
MANY = 3
"""A design with so many like units, some of them spare, owes most of its nines to their being independent."""
_TITLE = "If like units fail together"
_MEASURES = ("reliability", "availability", "mttf", "mtbf", *measures_in("money rate", "money"))


def sections(result: Result) -> list[Section]:
    """One section, or none if no subsystem has `MANY` like units with no common cause given."""
    relying = [design for design in result._designs if _unstated(design, MANY)]
    if not relying or result.problem is None:
        return []
    names = first_few([f'"{design.block.name}"' for design in relying], 4)
    lead = (
        f"This design counts on three or more like units failing independently, in {names}. Like units often fail "
        f"together. If {BETA:.0%} of failures struck all the units of a part at once, wherever it has spares and no "
        "common cause is given, the same design would give these figures."
    )
    blocks = [_with_beta(design) for design in result._designs]
    left_out = [f'"{each.block.name}"' for each, block in zip(result._designs, blocks, strict=True) if block is None]
    notes = [f"Common cause has no model in {first_few(left_out, 4)}, so none is added there."] * bool(left_out)
    notes.append("Give each part its common_cause and solve again, since another design may then be best.")
    if all(block is None or block is _as_given(each) for each, block in zip(result._designs, blocks, strict=True)):
        return [Section(_TITLE, notes=[f"The like units of {names} are taken to fail independently.", notes[0]])]
    changed = [block or _as_given(design) for design, block in zip(result._designs, blocks, strict=True)]
    try:
        shocked = reevaluate(result.problem.with_blocks(changed), result._designs, result)
    except InputError as error:
        return [
            Section(_TITLE, notes=[f"The effect of a common cause in {names} cannot be worked out: {error.cause}."])
        ]
    return [Section(_TITLE, lead=lead, points=_findings(result, shocked), table=_table(result, shocked), notes=notes)]


def _unstated(design: Design, units: int) -> list[ResolvedPart]:
    """Its parts with at least so many units that back each other up, for which the user gave no beta, not even 0."""
    block = design.block
    if "common_cause" not in scheme_named(design.scheme).keys or len(design.lineup) <= block.required:
        return []
    if "common_cause" in block.given | block.inherited:
        return []
    return [part for part, count in design.counts.items() if count >= units and "common_cause" not in part.given]


def _as_given(design: Design) -> ResolvedSubsystem:
    """The problem's own subsystem. A design with chosen MTBFs has a copy, which is made again when it is evaluated."""
    return design.block.origin or design.block


def _with_beta(design: Design) -> ResolvedSubsystem | None:
    """Its subsystem with `BETA` on each part that has like units. None if the scheme has no model for that."""
    block, alike = _as_given(design), {part.name for part in _unstated(design, 2)}
    if not alike:
        return block
    parts = tuple(replace(part, common_cause=BETA) if part.name in alike else part for part in block.parts)
    try:
        scheme_named(design.scheme).check(replace(block, parts=parts, lineup=design.lineup))
    except InputError:
        return None
    return replace(block, parts=parts)


def _table(result: Result, shocked: Result) -> Table:
    def shown(each: Result, key: str) -> str:
        known = key in each.measures
        return summary.figure(each, key, each.measures[key], each.measures.get(f"un{key}")) if known else "no model"

    keys = [key for key in _MEASURES if key in result.measures and not safety.replaces(result, key)]
    rows = [[capital(label(key)), shown(result, key), shown(shocked, key)] for key in keys]
    if safety.pfd_of(result) is not None and safety.pfd_of(shocked) is not None:
        rows.insert(0, ["PFDavg", *(f"{safety.worse_pfd(each):.2e}" for each in (result, shocked))])
    return Table(["Figure", "As designed", f"With a beta of {BETA:.0%}"], rows, left=3)


def _findings(result: Result, shocked: Result) -> list[str]:
    points, main = [], summary.main_measure(result)
    before, after = (each.measures.get(f"un{main}") for each in (result, shocked))
    if before and after:
        harm = "downtime" if main == "availability" else "chance of failure"
        harm = "PFDavg" if safety.replaces(result, main or "") else harm
        points.append(f"The {harm} would be {amount(after / before, 3)} times as great.")
    if result.require and result.status != "infeasible" and shocked.measures.keys() >= result.require.keys():
        points.append(f"It would {'no longer' if shocked.status == 'infeasible' else 'still'} meet what is required.")
    return points
