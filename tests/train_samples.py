"""Seeded problems with trains, and their optimum by listing every design. It shares no formula with optalloc."""

import itertools
import math
import random

MISSION = 900.0


def subsystem(name, rng, most=2, repaired=True):
    def part(label):
        uses = {"cost": rng.randint(2, 9), "weight": rng.randint(1, 6)}
        return {"name": label, "mtbf": rng.randint(5, 60) * 100, "uses": uses} | (
            {"mttr": rng.randint(5, 90)} if repaired else {}
        )

    parts = [part(label) for label in "AB"[: rng.randint(1, 2)]]
    return {
        "name": name,
        "units": {"min": 1, "max": most},
        "costs": {"per_spare": rng.randint(1, 9) / 10_000},
        "parts": parts,
    }


def train(body, copies, required=1, shared=()):
    return {"train": body, "copies": list(copies), "required": required} | ({"shared": list(shared)} if shared else {})


def series(*members):
    return {"series": list(members)}


def parallel(*members):
    return {"parallel": list(members)}


SHAPES = {
    "series": series(train(series("a", "b", "c"), (1, 2, 3)), "d"),
    "two needed": series("d", train(series("a", parallel("b", "c")), (2, 3), 2)),
    "one subsystem": train("a", (1, 2, 3)),
    "shared feed": train(series(parallel("a", "b"), "c", "d"), (1, 2, 3), 1, "a"),
    "shared in series": train(series("a", "b", "c", "d"), (2, 3), 2, "ac"),
    "nested": train(series("a", train(series("b", "c"), (1, 2))), (1, 2)),
    "shared by the inner": train(series("a", train(parallel("b", "c"), (1, 2), 1, "c")), (1, 2)),
    "shared by the outer": train(series("a", train(parallel("b", "c"), (1, 2))), (1, 2), 1, "c"),
    "shared with the rest": series(train(parallel("a", "b"), (1, 2, 3), 1, "a"), parallel("a", "c"), "d"),
    "backed up": series(parallel(train(series("a", "b"), (2, 3), 2), "c"), "d"),
    "two trains": series(train(parallel("a", "b"), (1, 2), 1, "a"), train(parallel("a", "c"), (1, 3), 1, "a")),
    "voted inside": train({"required": 2, "of": ["a", "b", "c"]}, (1, 2)),
    "paths inside": train({"paths": [["a", "b"], ["a", "c"], ["d"]]}, (1, 2), 1, "d"),
}


def names_in(node):
    if isinstance(node, str):
        return {node}
    members = [node["train"]] if "train" in node else node.get("series") or node.get("parallel") or node.get("of")
    return set().union(*map(names_in, members or itertools.chain(*node["paths"])))


def trains_in(node):
    if isinstance(node, str) or "paths" in node:
        return []
    if "train" in node:
        return [node, *trains_in(node["train"])]
    return [each for member in node.get("series") or node.get("parallel") or node["of"] for each in trains_in(member)]


def hardware(node, copies, path=(), once=None):
    """As (required, members), down to (subsystem, which copy). `once` has the copy that each shared subsystem is."""
    once = once or {}
    if isinstance(node, str):
        return (node, once.get(node, path))
    if "train" in node:
        once = dict.fromkeys(node.get("shared", ()), path) | once
        return (node["required"], [hardware(node["train"], copies, (*path, n), once) for n in range(copies[id(node)])])
    if "paths" in node:
        return hardware(parallel(*(series(*each) for each in node["paths"])), copies, path, once)
    members = node.get("series") or node.get("parallel") or node["of"]
    required = len(members) if "series" in node else node.get("required", 1)
    return (required, [hardware(member, copies, path, once) for member in members])


def items_in(node):
    return {node} if isinstance(node[0], str) else set().union(*map(items_in, node[1]))


def works(node, up):
    return node in up if isinstance(node[0], str) else sum(works(member, up) for member in node[1]) >= node[0]


def polynomial(system):
    """By how many of each subsystem are up: the states that work, and the ways for one more failure to stop it."""
    items, found = sorted(items_in(system)), {}
    names = sorted({name for name, _ in items})
    for state in itertools.product((False, True), repeat=len(items)):
        up = set(itertools.compress(items, state))
        if works(system, up):
            entry = found.setdefault(tuple(sum(name == own for own, _ in up) for name in names), [0, [0] * len(names)])
            entry[0] += 1
            for item in up:
                entry[1][names.index(item[0])] += not works(system, up - {item})
    return [sum(name == own for own, _ in items) for name in names], found


def own_designs(keys):
    """For each design: its chance of working, its outages per unit of up time, its uses and its running cost."""
    for part, units in itertools.product(keys["parts"], range(1, keys["units"]["max"] + 1)):
        down = part["mttr"] / (part["mtbf"] + part["mttr"]) if "mttr" in part else -math.expm1(-MISSION / part["mtbf"])
        rate = down**units * units / part.get("mttr", math.inf) / (1 - down**units)
        uses = {name: used * units for name, used in part["uses"].items()}
        yield 1 - down**units, rate, uses | {"running": keys["costs"]["per_spare"] * (units - 1)}


def every_design(structure, subsystems):
    """The figures of each design of the whole system. The subsystems are in order of name."""
    trains = trains_in(structure)
    for counts in itertools.product(*(each["copies"] for each in trains)):
        times, states = polynomial(hardware(structure, dict(zip(map(id, trains), counts, strict=True))))
        for chosen in itertools.product(*map(own_designs, subsystems)):
            chance = frequency = 0.0
            for ups, (ways, critical) in states.items():
                each = math.prod(
                    p**up * (1 - p) ** (n - up) for (p, _, _), up, n in zip(chosen, ups, times, strict=True)
                )
                chance += ways * each
                frequency += each * sum(count * own[1] for count, own in zip(critical, chosen, strict=True))
            totals = {key: sum(n * own[2][key] for n, own in zip(times, chosen, strict=True)) for key in chosen[0][2]}
            yield totals | {"chance": chance, "mtbf": chance / frequency if frequency else math.inf}


def sample(shape, seed, repaired=True):
    rng = random.Random(f"{shape} {seed}")
    subsystems = [subsystem(name, rng, repaired=repaired) for name in sorted(names_in(SHAPES[shape]))]
    keys = {"structure": SHAPES[shape], "subsystem": subsystems} | ({} if repaired else {"mission_time": MISSION})
    return keys, list(every_design(SHAPES[shape], subsystems)), rng
