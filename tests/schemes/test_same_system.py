"""One system written for different schemes, however stiff, has one set of figures."""

import pytest

import optalloc

NAMES = ("unreliability", "unavailability", "mttf", "mtbf", "mttr")


def measures(scheme, part, units, **keys):
    subsystem = {"name": "S", "scheme": scheme, "units": units, "parts": [{"name": "A", **part}], **keys}
    found = optalloc.evaluate(optalloc.load({"mission_time": 500, "subsystem": [subsystem]})).measures
    return {name: found[name] for name in NAMES}


def same(figures, rel=1e-10):
    return pytest.approx(figures, rel=rel, abs=0)


@pytest.mark.parametrize("mtbf", [20, 1e6])
@pytest.mark.parametrize("crews", [1, 2, None])
class TestCoincidences:
    @pytest.mark.parametrize("repair", ["immediate", "deferred"])
    def test_all_hot_standby_is_active(self, mtbf, crews, repair):
        part, keys = {"mtbf": mtbf, "mttr": 1}, {"required": 2, "crews": crews, "repair": repair}
        hot = measures("standby", part | {"standby_failure_rate": 1 / mtbf}, 5, warm=3, **keys)
        assert hot == same(measures("active", part, 5, **keys))

    def test_a_shared_load_that_does_no_harm_is_active(self, mtbf, crews):
        part = {"mtbf": mtbf, "mttr": 1}
        sharing = measures("load_sharing", part | {"alone_failure_rate": 1 / mtbf}, 2, crews=crews)
        assert sharing == same(measures("active", part, 2, crews=crews))

    def test_a_load_that_doubles_is_a_cold_pair(self, mtbf, crews):
        sharing = measures(
            "load_sharing", {"mtbf": 2 * mtbf, "alone_failure_rate": 1 / mtbf, "mttr": 1}, 2, crews=crews
        )
        assert sharing == same(measures("standby", {"mtbf": mtbf, "mttr": 1}, 2, crews=crews))

    def test_a_birth_and_death_chain_is_active(self, mtbf, crews):
        moves = [[str(down), str(down + 1), (4 - down) / mtbf] for down in range(4)]
        moves += [[str(down), str(down - 1), min(down, crews or 4)] for down in range(1, 5)]
        chain = measures("markov", {}, 4, start="0", down=["3", "4"], transitions=moves)
        assert chain == same(measures("active", {"mtbf": mtbf, "mttr": 1}, 4, required=2, crews=crews))

    @pytest.mark.parametrize("scheme", ["active", "sequential"])
    def test_a_weibull_shape_near_one_is_near_exponential(self, mtbf, crews, scheme):
        keys = {"repair": "deferred", "crews": crews}
        life = {"dist": "weibull", "shape": 1 + 1e-9, "scale": mtbf}
        weibull = measures(scheme, {"life": life, "mttr": 1}, 2, **keys)
        assert weibull == same(measures(scheme, {"mtbf": mtbf, "mttr": 1}, 2, **keys), rel=1e-6)

    @pytest.mark.parametrize("repair", ["immediate", "deferred"])
    @pytest.mark.parametrize("scheme", ["active", "sequential"])
    def test_nearly_equal_units_are_nearly_identical_ones(self, mtbf, crews, scheme, repair):
        part, keys = {"mtbf": mtbf, "mttr": 1}, {"repair": repair, "crews": crews}
        if scheme == "sequential":
            part |= {"standby_failure_rate": 0.1 / mtbf, "switch_failure": 1e-6}
        parts = [part | {"name": f"P{at}", "mtbf": mtbf * (1 + at * 1e-13), "mttr": 1 + at * 1e-13} for at in range(4)]
        apart = measures(scheme, {}, 4, parts=parts, lineup=[each["name"] for each in parts], **keys)
        assert apart == same(measures(scheme, part, 4, **keys))
