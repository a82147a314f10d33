import itertools
import random
import re
from xml.etree import ElementTree

import pytest

import optalloc
from optalloc.reporting.diagram import block_diagram
from optalloc.reporting.layers import Layers

BRIDGE = [edge.split(">") for edge in "in>A in>C A>B C>D A>E C>E E>B E>D B>out D>out".split()]  # noqa: SIM905


def drawn(structure, names=None):
    names = names or dict.fromkeys(optalloc.Structure.from_dict(structure).names())
    units = [{"name": name, "units": 1, "parts": [{"name": "A", "reliability": 0.999}]} for name in names]
    units[len(units) // 2]["parts"] = [{"name": "A", "reliability": 0.5}]
    result = optalloc.evaluate(optalloc.load({"structure": structure, "subsystem": units}))
    return block_diagram(result, result.problem.structure)


def cards(drawing):
    """Each card's name and box, checked to lie inside the picture and clear of the others."""

    def walk(element, x, y):
        if shift := element.get("transform"):
            across, down = map(float, re.findall(r"[-\d.]+", shift))
            x, y = x + across, y + down
        if element.get("class", "").startswith("card"):
            box = element.find("rect").attrib
            yield element.find("text").text, (x, y, x + float(box["width"]), y + float(box["height"]))
        for child in element:
            yield from walk(child, x, y)

    root = ElementTree.fromstring(drawing.svg)
    found, (width, height) = list(walk(root, 0, 0)), map(float, root.get("viewBox").split()[2:])
    assert width <= 1600 and height <= 2100
    assert all(
        left >= 0 and top >= 0 and right <= width and bottom <= height for _, (left, top, right, bottom) in found
    )
    for (_, a), (_, b) in itertools.combinations(found, 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
    return found


def random_edges(seed):
    chance, names = random.Random(seed), [f"s{n}" for n in range(3 + seed % 6)]
    ends = ["in", *names, "out"]
    edges = [(chance.choice(ends[: n + 1]), name) for n, name in enumerate(names)]
    edges += [(name, chance.choice(ends[n + 2 :])) for n, name in enumerate(names)]
    return list(dict.fromkeys(edges + [tuple(chance.sample(names, 2)) for _ in range(seed % 4)]))


def test_a_bridge_has_its_cross_link_between_its_two_sides():
    at = dict(cards(drawn({"edges": BRIDGE})))
    assert at["A"][0] == at["C"][0] < at["E"][0] < at["B"][0] == at["D"][0]
    assert at["A"][1] == at["B"][1] < at["E"][1] < at["C"][1] == at["D"][1]


@pytest.mark.parametrize("seed", range(40))
def test_the_arrows_of_a_network_with_loops_are_exactly_its_edges(seed):
    edges = random_edges(seed)
    layers = Layers(edges)
    # A waypoint is (one end, the other end, its column).
    tails = [(tail if isinstance(tail, str) else ({*tail[:2]} - {head}).pop(), head) for tail, head in layers.arrows]
    assert sorted(tails) == sorted(edges)
    assert sorted(name for name, _ in cards(drawn({"edges": edges}))) == [f"s{n}" for n in range(3 + seed % 6)]


def test_nested_groups_keep_their_order_and_explain_votes_and_repeats():
    drawing = drawn({"series": ["a", {"parallel": [{"series": ["b", "a"]}, {"required": 2, "of": ["c", "d", "e"]}]}]})
    assert [name for name, _ in cards(drawing)] == list("abacde") and ">2/3<" in drawing.svg
    assert "k of its n" in " ".join(drawing.notes) and "one and the same" in " ".join(drawing.notes)


def test_what_is_on_every_path_is_drawn_once():
    assert [name for name, _ in cards(drawn({"paths": [["a", "x", "b"], ["c", "x"]]}))] == list("xabc")


def test_a_long_series_keeps_its_weakest_link_and_its_bridge():
    names = [f"s{n}" for n in range(300)]
    assert {"s150", "286 more"} <= dict(cards(drawn(None, names))).keys()
    drawing = drawn({"series": [*names, {"edges": BRIDGE}]})
    assert {"s152", *"ABCDE"} <= dict(cards(drawing)).keys() and "18 of 305 drawn" in " ".join(drawing.notes)


def test_a_long_mesh_is_drawn_whole_with_small_cards_and_a_longer_one_is_folded():
    def ladder(rungs):
        columns = [["in"], *([f"a{n}", f"b{n}"] for n in range(rungs)), ["out"]]
        return {"edges": [edge for pair in itertools.pairwise(columns) for edge in itertools.product(*pair)]}

    assert len(cards(drawn(ladder(12)))) == 24
    assert [name for name, _ in cards(drawn(ladder(40)))] == ["80 subsystems"]


def test_deep_and_wide_groups_are_folded_to_fit():
    names = (f"s{n}" for n in itertools.count())

    def tree(depth):
        return {("series", "parallel")[depth % 2]: [tree(depth - 1) for _ in range(4)]} if depth else next(names)

    drawing = drawn(tree(4))
    assert cards(drawing) and "cut short" in " ".join(drawing.notes)


def network(words):
    """Edges written as a>b, or as a=b for both ways."""
    pairs = [(re.split("[>=]", word), "=" in word) for word in words.split()]
    return [edge for pair, both in pairs for edge in ([pair, pair[::-1]] if both else [pair])]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "words",
    [
        "in>F1 in>F2 F1>B1 F2>B2 B1=T T=B2 B1>L1 B2>L2 L1>out L2>out",
        "in>F1 in>F2 F1>B1 F2>B2 B1=B2 B1>out B2>out",
        "in>F1 in>F2 F1>B1 F2>B2 F1>T F2>T T>B1 T>B2 B1>out B2>out",
        "in>F1 in>F2 F1=B1 F2=B2 F1=T F2=T T=B1 T=B2 B1>out B2>out",
        "in>G in>F1 in>F2 F1>B1 F2>B2 G>B1 G>B2 B1>out B2>out",
        "in>F1 in>F2 F1=T T=F2 F1>B1 F2>B2 B1=U U=B2 B1>L B2>L L>out",
    ],
)
def test_a_symmetric_plant_is_its_own_mirror_image_in_whatever_order_it_is_written(words, seed):
    edges = network(words)
    random.Random(seed).shuffle(edges)
    at = dict(cards(drawn({"edges": edges})))
    mirrors = {name: name.translate(str.maketrans("12", "21")) for name in at}
    assert all(at[name][0] == at[other][0] for name, other in mirrors.items())
    assert len({at[name][1] + at[other][3] for name, other in mirrors.items()}) == 1
    assert len({at[name][1] < at[other][1] for name, other in mirrors.items() if "1" in name}) == 1
    assert Layers(map(tuple, edges)).tangle()[0] == 0


def test_paths_are_drawn_as_a_network_only_if_it_has_no_other_route():
    bridge = [list(path) for path in ("AB", "CD", "AED", "CEB")]
    assert sorted(name for name, _ in cards(drawn({"paths": bridge}))) == list("ABCDE")
    # Joined at E, these would also let A, E and D suffice.
    apart = [list(path) for path in ("AEB", "CED", "F")]
    assert [name for name, _ in cards(drawn({"paths": apart}))].count("E") == 2
