"""What is refused or warned of in a subsystem of a safety function, and its assumptions in words."""

from collections.abc import Iterator

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.schemes import scheme_named
from optalloc.schemes.shared.checks import crews_of
from optalloc.schemes.shared.periodic_tests import INTERVAL, KEYS, is_tested, only_spares_hide
from optalloc.schemes.shared.proof_schedule import INTERVALS, OVERHAUL, PARTIAL, class_shares, is_staggered

_UNTESTED = "every failure shows at once unless there are periodic tests. Give test_interval."


def check(block: ResolvedSubsystem) -> None:
    """Refuse what has no meaning beside periodic tests, or without them."""
    if not is_tested(block):
        _check_untested(block)
        return

    def refuse(key: str, cause: str, remedy: str = "", part: ResolvedPart | None = None) -> None:
        raise block.error(cause, remedy or f"Remove {key} or test_interval.", key=key, part=part)

    for name in block.schemes:
        if INTERVAL not in scheme_named(name).keys:
            cause = f'scheme "{name}" has no model of hidden failures, so it cannot be compared with one that is tested'
            refuse("scheme", cause, 'Choose among "active" and "standby", or remove test_interval.')
    if block.repair in ("none", "deferred"):
        refuse("repair", f'a test sends the failed units that it finds to repair, but repair is "{block.repair}"')
    if block.pm_interval is not None:
        refuse("pm_interval", "there is no model for preventive maintenance beside periodic tests")
    pooled = any(scheme_named(name).tags.spares_wait for name in block.schemes)
    if block.values.get("stagger") and pooled:
        refuse("stagger", "there is no model for staggered tests of a standby pool", "Set stagger = false.")
    for part in block.parts:
        classes = sum(map(bool, class_shares(part, INTERVALS[PARTIAL] in block.values)))
        if "pfd" in part.values:
            refuse(
                INTERVAL,
                "a certified PFD already allows for its tests",
                "Remove test_interval, or give lambda_du.",
                part,
            )
        elif part.life is None:
            refuse(INTERVAL, "periodic tests need a failure rate", "Give the part's mtbf or failure_rate.", part)
        elif part.life.rate is None and (part.common_cause or part.common_cause_detected):
            cause = "common cause with periodic tests needs a constant failure rate"
            refuse("common_cause", cause, "Give the part's mtbf, or set common_cause = 0 on it.", part)
        elif part.life.rate is None and classes > 1:
            cause = "imperfect and partial tests need a constant failure rate"
            refuse("life", cause, "Give the part's lambda_du, or remove the coverage of its tests.", part)
        if part.values.get("test_coverage", 1) < 1 and INTERVALS[OVERHAUL] not in block.values:
            remedy = 'Give overhaul_interval, such as "10 y". If there is no overhaul, give the life of the plant.'
            refuse("test_coverage", "nothing ever finds the failures that the proof tests miss", remedy, part)
        if part.values.get("lambda_safe") and (pooled or block.crews):
            what = "a standby pool" if pooled else "shared crews"
            cause = f"spurious trips are worked out for voting channels that have a crew each, and not for {what}"
            refuse("lambda_safe", cause, f"Remove lambda_safe or {'the standby scheme' if pooled else 'crews'}.", part)


def _check_untested(block: ResolvedSubsystem) -> None:
    for key in sorted(block.given & KEYS):
        if block.values.get(key):
            raise block.error("it needs proof tests", f"Give test_interval, or remove {key}.", key=key)
    for part in block.parts:
        if "pfd" in part.values:
            _check_certified(block, part)
        elif "lambda_du" in part.given and part.coverage < 1 and block.repair_of(block.parts) != "none":
            cause = "undetected failures are found only by a test, and there is none"
            raise block.error(cause, 'Give test_interval, such as "1 y".', key="lambda_du", part=part)
        elif part.values.get("lambda_safe"):
            cause = "spurious trips are worked out only for the subsystems of a safety function"
            raise block.error(cause, "Give test_interval, or remove lambda_safe.", key="lambda_safe", part=part)


def _check_certified(block: ResolvedSubsystem, part: ResolvedPart) -> None:
    most = scheme_named("active").unit_counts(block).high
    if most is None or most > block.required:
        cause = "a certified PFD is a mean over time with no common cause, so voting such devices would be too hopeful"
        remedy = (
            f"Set units = {block.required} and give the PFD of the whole group, or give lambda_du and test_interval."
        )
        raise block.error(cause, remedy, key="pfd", part=part)


def warnings(block: ResolvedSubsystem) -> Iterator[str]:
    for key, why in _idle_when_tested(block) if is_tested(block) else _idle_when_untested(block):
        yield f'{key} has no effect on "{block.name}": {why}'
    if block.chooses_voting and block.costs.get("per_spare"):
        yield (
            f'costs.per_spare of "{block.name}" is charged only on units beyond those required, which favours a higher '
            "voting. If every unit costs the same to keep, give the parts an upkeep instead."
        )
    if is_tested(block):
        yield from _too_hopeful(block)


def _too_hopeful(block: ResolvedSubsystem) -> Iterator[str]:
    """Inputs that a verification needs, and whose defaults flatter it."""
    most = scheme_named(block.schemes[0]).unit_counts(block).high
    if INTERVALS[OVERHAUL] in block.given and not any("test_coverage" in part.values for part in block.parts):
        yield (
            f'"{block.name}" has overhaul_interval but no test_coverage, so its proof tests count as perfect. Give '
            "test_coverage, even if it is 1."
        )
    for kind, part in enumerate(block.parts):
        untimed = part.repair_time is None and block.repair_rate is None
        if untimed and part.values.get("lambda_safe") and block.most_required > 1:
            yield (
                f'"{block.name}" has lambda_safe but no mttr, so its safe failures are mended at once and never '
                "coincide. That makes spurious trips too rare. Give mttr."
            )
        if untimed and "lambda_du" in part.given and part.coverage:
            yield (
                f'"{block.name}" has lambda_dd but no mttr, so its detected failures add nothing to the PFDavg. Give '
                "mttr, or mttr = 0 if they trip the process at once."
            )
        voted = (most is None or most > block.required) and (not block.lineup or block.lineup.count(kind) > 1)
        stated = "common_cause" in part.given | block.given | block.inherited
        if voted and "lambda_du" in part.given and not stated:
            yield (
                f'"{block.name}" has no common_cause, so its units count as failing independently, which can flatter '
                "the PFDavg tenfold. Give the beta factor as common_cause, even if it is 0."
            )


def _idle_when_untested(block: ResolvedSubsystem) -> Iterator[tuple[str, str]]:
    if "hidden_failures" in block.given:
        yield "hidden_failures", _UNTESTED
    for part in block.parts:
        if 0 < part.coverage < 1 and "coverage" in part.given:
            yield "coverage", _UNTESTED
        if part.common_cause_detected:
            yield "common_cause_detected", _UNTESTED
        for key in ("mrt", "test_coverage", "partial_test_coverage"):
            if key in part.values:
                yield key, _UNTESTED


def _idle_when_tested(block: ResolvedSubsystem) -> Iterator[tuple[str, str]]:
    only_spares, parts = block.hidden_failures == "spares", block.parts
    for part in parts:
        shown = (part.coverage and not only_spares) or part.values.get("lambda_safe")
        if part.common_cause_detected and not shown:
            why = "no running unit has failures that show at once. Give lambda_dd or coverage, or remove it."
            yield "common_cause_detected", why
    partial = any(part.values.get("partial_test_coverage") for part in parts)
    if partial and INTERVALS[PARTIAL] not in block.values:
        yield "partial_test_coverage", "there are no partial tests. Give partial_test_interval."
    if not partial and INTERVALS[PARTIAL] in block.given:
        yield INTERVALS[PARTIAL], "a partial test finds nothing. Give the parts a partial_test_coverage."
    if all(part.coverage == 1 for part in parts):
        yield INTERVAL, "with a coverage of 1 no failure stays hidden for a test to find. Lower the coverage."
    elif only_spares and not (block.switch_failure_rate or any(part.standby_failure_rate for part in parts)):
        yield INTERVAL, 'only spares fail unseen, and they never fail. Give standby_failure_rate and warm = "all".'


def phrase(design: Design) -> str:
    """The assumptions of a tested design, after those of its scheme."""
    parts, given = list(design.counts), design.block.values
    repairs = zip(parts, map(design.repair_time, parts), strict=True)
    timed = [bool(part.values.get("mrt", time and time.mean)) for part, time in repairs]
    repair = "immediate repair" + " by shared crews" * (crews_of(design) < len(design.lineup))
    shared = any(part.common_cause or part.common_cause_detected for part in parts)
    imperfect = any(part.values.get("test_coverage", 1) < 1 for part in parts)
    phrases = [
        "constant failure rates",
        "failures of waiting spares hidden until a test or a failure on line"
        if only_spares_hide(design)
        else "failures hidden until a test",
        f"{'imperfect' if imperfect else 'perfect'} tests of "
        + (
            "the units in turn, each of which finds only its own unit's failure"
            if is_staggered(design)
            else "all units at once"
        ),
        "partial tests between the proof tests" if INTERVALS[PARTIAL] in given else "no partial tests" * imperfect,
        "an overhaul that finds the rest" * imperfect,
        f"{repair if all(timed) else 'replacement in no time' + f' or {repair}' * any(timed)} of what is found",
        "a common cause among like units" * shared,
    ]
    return ", ".join(filter(None, phrases))
