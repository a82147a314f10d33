"""How a table or a problem file was read, as `optalloc check` shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from optalloc.model.blocks import ResolvedPart
from optalloc.model.formatting import HOURS_A_YEAR, amount, printable
from optalloc.model.problem import FORMAT, Problem
from optalloc.model.table_account import DraftColumn, is_unconfirmed
from optalloc.model.units import short_name
from optalloc.model.wording import counted
from optalloc.present.tables import Table, labelled, layout

_FIRST_PARTS = 10
_NOT_SHOWN = ("format", "subsystem", "source", "notes", "warnings", "site", "demand")


@dataclass(frozen=True)
class Checked:
    tables: Sequence[tuple[str, Sequence[DraftColumn]]]
    """The name and the columns of each, the parts list first."""
    problem: Problem | None = None
    """None if it was refused."""
    warnings: Sequence[str] = ()
    needs: Sequence[str] = ()
    of_table_alone: bool = False
    """Whether the problem's other keys were only assumed, so that the table could be read."""

    def to_dict(self) -> dict[str, Any]:
        columns = [
            {"heading": each.heading, "key": each.key, "role": each.role, "unit": each.unit, "first": each.cells[:3]}
            for each in (self.problem.table.columns if self.problem and self.problem.table else ())
        ]
        count = len(self.problem.subsystems) if self.problem else 0
        notes = list(self.problem.notes) if self.problem else []
        found = {"format": FORMAT, "subsystems": count, "columns": columns, "notes": notes, "warnings": self.warnings}
        draft = [{"file": name, "columns": list(map(asdict, columns))} for name, columns in self.tables]
        confirmed = not self.needs and not is_unconfirmed(self.warnings)
        return found | {"draft": draft, "needs": list(self.needs), "confirmed": confirmed}

    def __str__(self) -> str:
        blocks = []
        if self.problem and not self.of_table_alone:
            blocks.append(labelled(_settings(self.problem)))
        for name, columns in self.tables:
            rows = [
                [each.heading, each.key + "?" * bool(each.doubt), each.unit or "", ", ".join(each.samples)]
                for each in columns
            ]
            title = [printable(Path(name).name)] * (len(self.tables) > 1)
            blocks.append([*title, *layout(Table(["Column", "Read as", "Unit", "First values"], rows, left=4))])
        blocks.append([printable(f"Still needed: {need}") for need in self.needs])
        if self.problem:
            blocks += [_first_parts(self.problem), _sites(self.problem), list(map(printable, self.problem.notes))]
            blocks.append([printable(f"Warning: {warning}") for warning in self.warnings] or ["No warnings."])
        return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _settings(problem: Problem) -> list[tuple[str, str]]:
    given = {key: value for key, value in problem.to_dict().items() if key not in _NOT_SHOWN and value != {}}
    if problem.demand is not None:
        levels = problem.to_dict()["demand"]
        given["demand"] = f"{len(levels):,} levels" if isinstance(levels, list) else levels
    if problem.structure and problem.structure.groups:
        given["structure"] = counted(len(problem.structure.groups), "named group")
    return [(key, _in_words(value)) for key, value in ({"time_unit": problem.time_unit} | given).items()]


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_in_words(item)}" for key, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_in_words, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _first_parts(problem: Problem) -> list[str]:
    """The first parts, with every time in the problem's unit, where a slip in a unit is easy to see."""
    unit = short_name(problem.time_unit)
    parts = [(block, part) for block in problem.blocks for part in block.parts]
    if not parts:
        return []
    shown = parts[:_FIRST_PARTS]
    words = {
        "Subsystem": [block.name for block, _ in shown],
        "Part": [part.name for _, part in shown],
        "Scheme": [" or ".join(block.schemes) for block, _ in shown],
    }
    if words["Subsystem"] == words["Part"]:
        del words["Subsystem"]
    figures = [
        _figures(part, unit, block.fleet_size * block.utilisation * HOURS_A_YEAR / problem.unit_hours)
        for block, part in shown
    ]
    titles = [title for title in figures[0] if any(each[title] for each in figures)]
    rows = [[*names, *(each[title] for title in titles)] for *names, each in zip(*words.values(), figures, strict=True)]
    more = [f"and {len(parts) - len(shown):,} more"] if len(parts) > len(shown) else []
    return [*layout(Table([*words, *titles], rows, left=len(words))), *more]


def _figures(part: ResolvedPart, unit: str, running: float) -> dict[str, str]:
    """`running` is the time for which all the systems run in a year."""
    life, is_demand = part.life.mean if part.life else None, "demand_rate" in part.given
    figures = {
        "Installed": part.installed if "installed" in part.given else None,
        "Reliability": None if "unreliability" in part.given else part.reliability,
        "Unreliability": part.unreliability if "unreliability" in part.given else None,
        f"Mean life ({unit})": None if is_demand else life,
        "Demand a year": running * part.installed / life if is_demand and life else None,
        f"Repair ({unit})": part.repair_time.mean if part.repair_time else None,
        f"Resupply ({unit})": part.resupply_time,
        "Owned": part.owned if "owned" in part.given else None,
    }
    return {
        title: "" if value is None else amount(value, 9 if title == "Reliability" else 6)
        for title, value in figures.items()
    }


def _sites(problem: Problem) -> list[str]:
    if not problem.sites:
        return []
    sites = problem.supply.sites
    rows = [
        [
            site.name,
            "" if site.supplier is None else sites[site.supplier].name,
            "" if site.supplier is None else amount(site.transit_time),
            str(site.size),
        ]
        for site in sites
    ]
    return layout(Table(["Site", "Supplied by", f"Transit ({short_name(problem.time_unit)})", "Systems"], rows, left=2))
