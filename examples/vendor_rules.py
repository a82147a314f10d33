"""A planning tool with rules of its own: vendors' contracts, an embargo and a tie between subsystems.

The data are illustrative.
"""

import pyomo.environ as pyo

import optalloc

CATALOGUE = {  # vendor: MTBF and MTTR in hours, price, upkeep an hour
    "intake pumps": {
        "Acme": (9000, 40, 21_000, 0.5),
        "Borel": (5000, 30, 12_000, 0.6),
        "Cray": (7000, 90, 17_000, 0.5),
    },
    "filters": {"Acme": (15000, 24, 30_000, 0.3), "Borel": (12000, 36, 26_000, 0.3), "Cray": (20000, 24, 19_000, 0.2)},
    "delivery pumps": {
        "Acme": (8000, 40, 24_000, 0.7),
        "Borel": (4000, 30, 16_000, 0.9),
        "Cray": (6000, 90, 22_000, 0.8),
    },
}
VENDORS = ["Acme", "Borel", "Cray"]

works = optalloc.Problem(
    minimize="life_cycle_cost",
    economics=optalloc.Economics(downtime_cost=3000, service_life="20 y", discount_rate=0.06),
    defaults=optalloc.Subsystem(units=optalloc.Range(max=4), mixing=True),
    subsystems=[
        optalloc.Subsystem(
            name=name,
            parts=[
                optalloc.Part(name=vendor, mtbf=mtbf, mttr=mttr, upkeep=upkeep, uses={"cost": price})
                for vendor, (mtbf, mttr, price, upkeep) in offers.items()
            ],
        )
        for name, offers in CATALOGUE.items()
    ],
)


def one_vendor(model):
    model.contract = pyo.Var(VENDORS, domain=pyo.Binary)
    yield sum(model.contract.values()) <= 1
    yield [model.has_part[name, vendor] <= model.contract[vendor] for name, vendor in model.parts]


def no_cray(model):
    return [model.part_count[name, "Cray"] == 0 for name in model.subsystems]


def one_more_delivery_pump(model):
    return model.units["delivery pumps"] == model.units["intake pumps"] + 1


def show(title, plan):
    fitted = "; ".join(" + ".join(f"{n} {part}" for part, n in own.parts.items()) for own in plan.subsystems)
    print(f"{title:<26}{plan.status:<10}{plan.objective:>9,.0f}   {fitted}")


show("No rules", optalloc.solve(works))
for rule in (one_vendor, no_cray, one_more_delivery_pump):
    show(rule.__name__.replace("_", " ").capitalize(), optalloc.solve(works, constraints=rule))

# The same model as a block of the planner's own, with any solver: two works that share one budget.
region = pyo.ConcreteModel()
region.north = optalloc.to_pyomo(works)
region.south = optalloc.to_pyomo(works.replace({"economics.downtime_cost": 500}))
sites = (region.north, region.south)
for site in sites:
    site.objective.deactivate()
region.budget = pyo.Constraint(expr=sum(site.uses["cost"] for site in sites) <= 180_000)
region.cost = pyo.Objective(expr=sum(site.objective.expr * site.objective_unit for site in sites))
pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(region))
for site in sites:
    show(f"Shared budget, {site.local_name}", optalloc.from_pyomo(site))
