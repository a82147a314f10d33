"""A subsystem that is left out, in a simulation whose failure rates are uncertain."""

import pytest

import optalloc


@pytest.mark.parametrize("repair", [{}, {"mttr": 40}])
@pytest.mark.parametrize("other_is_uncertain", [True, False])
def test_a_backup_that_is_left_out_adds_nothing(repair, other_is_uncertain):
    known = {"name": "A", "mtbf": 300, **repair}
    uncertain = known | {"error_factor": 3}
    main = {"name": "main", "units": 1, "parts": [uncertain if other_is_uncertain else known]}
    backup = {"name": "backup", "units": 0, "parts": [uncertain | {"name": "B"}]}
    keys = {"uncertainty": True, "mission_time": 100}
    both = optalloc.load(keys | {"subsystem": [main, backup], "structure": {"paths": [["main"], ["backup"]]}})
    alone = optalloc.evaluate(optalloc.load(keys | {"subsystem": [main]})).measures
    seen = optalloc.simulate(both, 1, events=60_000, confidence=0.999)
    for measure in ["reliability", *["availability"] * bool(repair)]:
        figure = seen.measures[measure]
        assert figure.low <= alone[measure] <= figure.high < figure.low + 0.4
        assert not seen.subsystems["backup"][measure].value
