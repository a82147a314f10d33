"""Random structures, and their meaning worked out state by state."""

import itertools

from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Edges, KOutOfN, Paths


def random_formula(rng, size, depth=2):
    form = rng.choice(["paths", "edges", "group", "group"] if depth else ["paths", "edges"])
    some = rng.sample(range(size), rng.randint(min(size, depth + 1), size))
    if form == "paths":
        return Paths([rng.sample(some, rng.randint(1, min(len(some), 3))) for _ in range(rng.randint(1, 5))])
    if form == "edges":
        spine = [SOURCE, *some[: rng.randint(1, len(some))], SINK]
        extra = [(rng.choice([SOURCE, *some]), rng.choice([SINK, *some])) for _ in range(2 * len(some))]
        return Edges([*itertools.pairwise(spine), *(edge for edge in extra if edge != (SOURCE, SINK))])
    members = [variable if rng.random() < 0.6 else random_formula(rng, size, depth - 1) for variable in some]
    return KOutOfN(rng.choice([1, len(members), rng.randint(1, len(members))]), members)


def random_gates(rng, size):
    """Groups that take their members from the variables and from the groups before them, as a fault tree's gates do."""
    members, unused = list(range(size)), list(range(size))
    while len(unused) > 1:
        fresh = [unused.pop(rng.randrange(len(unused))) for _ in range(min(len(unused), rng.randint(1, 3)))]
        own = fresh + rng.sample(members, rng.randint(len(fresh) == 1, 2))
        members.append(KOutOfN(rng.choice([1, len(own), rng.randint(1, len(own))]), own))
        unused.append(members[-1])
    return unused[0]


def works_in(formula, state):
    if isinstance(formula, KOutOfN):
        return sum(works_in(member, state) for member in formula.members) >= formula.required
    if isinstance(formula, Paths):
        return any(all(state[variable] for variable in path) for path in formula.paths)
    if isinstance(formula, Edges):
        reached = {SOURCE}
        for _ in range(len(state) + 1):
            reached |= {head for tail, head in formula.edges if tail in reached and (head == SINK or state[head])}
        return SINK in reached
    return state[formula]


def truth_table(formula, size):
    return {state: bool(works_in(formula, state)) for state in itertools.product((0, 1), repeat=size)}


def enumerated(table, fails, works):
    """The probabilities of failing and working, and each importance. Sums of products, in any type of number."""
    totals, importance = [0, 0], [0] * len(fails)
    for state, up in table.items():
        factors = [works[i] if on else fails[i] for i, on in enumerate(state)]
        totals[up] = totals[up] + _product(factors)
        for i, on in enumerate(state):
            if up and on and not table[(*state[:i], 0, *state[i + 1 :])]:
                importance[i] = importance[i] + _product(factors[:i] + factors[i + 1 :])
    return totals[0], totals[1], importance


def _product(factors):
    product = 1
    for factor in factors:
        product = product * factor
    return product


def bridge(a, b, c, d, e):
    return Paths([[a, d], [b, e], [a, c, e], [b, c, d]])
