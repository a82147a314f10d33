"""A plain reference for stock at sites and in sub-assemblies, from scipy's distributions, and random small problems."""

import functools
import itertools
import math

import numpy as np
from scipy import stats

from optalloc import Problem

COUNTS = np.arange(45)


def stocks(parts, sites=(), **keys):
    subsystems = [{"name": part["name"], **part.pop("own", {}), "parts": [part]} for part in map(dict, parts)]
    return Problem.from_dict({"defaults": {"scheme": "stock"}, "subsystem": subsystems, "site": list(sites), **keys})


@functools.cache
def _poisson(mean):
    return stats.poisson.pmf(COUNTS, mean)


@functools.cache
def _thinning(share):
    return stats.binom.pmf(COUNTS[None, :], COUNTS[:, None], min(share, 1.0))


class Reference:
    """`stock` maps (part, site) to a level."""

    def __init__(self, parts, sites):
        self.parts, self.sites = {p["name"]: p for p in parts}, {s["name"]: s for s in sites}
        self.top = next(s["name"] for s in sites if "supplied_by" not in s)
        self.removals, self.orders = functools.cache(self._removals), functools.cache(self._orders)

    def at(self, name, site, key, default=0):
        part = self.parts[name]
        return part.get("at_sites", {}).get(site, {}).get(key, part.get(key, default))

    def _removals(self, name, site):
        part = self.parts[name]
        if any("demand_rate" in own for own in part.get("at_sites", {}).values()):
            return self.at(name, site, "demand_rate")

        def failures(where):
            if "parent" in part and not any("mtbf" in own for own in part.get("at_sites", {}).values()):
                parent = self.parts[part["parent"]]
                share = part.get("installed", 1) / part["mtbf"] / (parent.get("installed", 1) / parent["mtbf"])
                return share * self.removals(parent["name"], where)
            running = self.sites[where].get("size", 0) * self.sites[where].get("utilisation", 1)
            return running and running * part.get("installed", 1) / self.at(name, where, "mtbf")

        if "parent" not in part:
            return failures(site)
        sent_up = sum((1 - self.at(part["parent"], each, "local_repair")) * failures(each) for each in self.sites)
        return self.at(part["parent"], site, "local_repair") * failures(site) + sent_up * (site == self.top)

    def _orders(self, name, site):
        below = sum(self.orders(name, s) for s, keys in self.sites.items() if keys.get("supplied_by") == site)
        return below + (1 - self.at(name, site, "local_repair")) * self.removals(name, site)

    def demand(self, name, site):
        return self.orders(name, site) + self.at(name, site, "local_repair") * self.removals(name, site)

    def backorders(self, name, site, stock):
        part, keys = self.parts[name], self.sites[site]
        mean = (
            self.at(name, site, "local_repair") * self.removals(name, site) * self.at(name, site, "local_repair_time")
        )
        mean += self.orders(name, site) * (part["resupply_time"] if site == self.top else keys["transit_time"])
        terms = [(c, site, self.removals(c, site)) for c, child in self.parts.items() if child.get("parent") == name]
        terms += [] if site == self.top else [(name, keys["supplied_by"], self.orders(name, site))]
        pipeline = _poisson(mean)
        for other, where, rate in terms:
            if rate:
                ours = self.backorders(other, where, stock) @ _thinning(rate / self.demand(other, where))
                pipeline = np.convolve(pipeline, ours)[: len(COUNTS)]
        return np.bincount(np.maximum(COUNTS - stock.get((name, site), 0), 0), pipeline, len(COUNTS))

    def owed(self, name, stock):
        """At each site that has systems."""
        return [
            self.backorders(name, site, stock) @ COUNTS * self.removals(name, site) / self.demand(name, site)
            for site, keys in self.sites.items()
            if keys.get("size")
        ]

    def root(self, name):
        return self.root(self.parts[name]["parent"]) if "parent" in self.parts[name] else name

    def menu(self, top, budget):
        """For every stock of a family: its cost, its backorders, and its loss in the fleet and at each site."""
        choices = [({}, 0)]
        for name, part in self.parts.items():
            if self.root(name) == top:
                choices = [(s | own, c + cost) for s, c in choices for own, cost in self._spreads(part, budget - c)]
        installed = self.parts[top].get("installed", 1)
        sizes = [keys["size"] for keys in self.sites.values() if keys.get("size")]
        rows = []
        for stock, cost in choices:
            owed = self.owed(top, stock)
            empty = np.array([sum(owed), *owed]) / installed / [sum(sizes), *sizes]
            rows.append([cost, sum(owed), *(-installed * np.log1p(-np.minimum(empty, 1 - 1e-15)))])
        return np.array(rows)

    def _spreads(self, part, budget):
        places = [(part["name"], site) for site in self.sites if self.demand(part["name"], site)]
        have, price = part.get("owned", 0), part["uses"]["cost"]
        for bought in range(int(budget // price) + 1):
            if 0 < bought < part.get("min_order", 0) or have + bought > part.get("max_stock", math.inf):
                continue
            for picks in itertools.combinations_with_replacement(places, have + bought):
                yield {place: picks.count(place) for place in places}, bought * price

    def everything(self, budget):
        """The rows of `menu`, added up for every stock of every part within the budget."""
        menus = [self.menu(name, budget) for name, part in self.parts.items() if "parent" not in part]
        total = menus[0]
        for menu in menus[1:]:
            total = (total[:, None] + menu[None]).reshape(-1, menu.shape[1])
            total = total[total[:, 0] <= budget]
        return total


def random_sites(rng, count):
    sites = [{"name": "S0"}]
    for number in range(1, count):
        supplier = f"S{rng.integers(number)}"
        sites.append({"name": f"S{number}", "supplied_by": supplier, "transit_time": int(rng.integers(5, 60))})
    for site in sites:
        if rng.random() < 0.3 or all(other.get("supplied_by") != site["name"] for other in sites):
            site |= {"size": int(rng.integers(5, 12)), "utilisation": float(rng.choice([0.5, 1]))}
    return sites


def random_family(rng, name, size, local=False, rules=False):
    parts = []
    for number in range(size):
        part = {"name": f"{name}{number}", "mtbf": float(rng.integers(1500, 4000))}
        part |= {"resupply_time": int(rng.integers(50, 250)), "uses": {"cost": int(rng.integers(4, 8))}}
        if number:
            parent = parts[rng.integers(number)]
            part |= {"parent": parent["name"], "mtbf": parent["mtbf"] * (size - 1) * rng.uniform(1, 1.3)}
            part |= {"resupply_time": int(rng.integers(200, 600)), "uses": {"cost": int(rng.integers(2, 5))}}
        if local:
            part |= {"local_repair": float(rng.choice([0.3, 0.6, 1])), "local_repair_time": 40}
        if rules:
            part |= [{"owned": 1}, {"min_order": 2}, {"max_stock": 1}, {"owned": 1, "min_order": 2}][rng.integers(4)]
        parts.append(part)
    return parts
