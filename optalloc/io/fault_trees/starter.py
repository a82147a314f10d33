"""A first problem file for a fault tree, and the table of events that the user is to price."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optalloc.io.fault_trees.tree import FaultTree
from optalloc.io.problem_file import toml_value

_PROBLEM = """\
# Where to spend on the fault tree in {tree_name}.
# In {table_name}, give the cost of one more unit for each event that can have one.
# An event with a blank cost stays as it is. Then set the budget below.
format = 1
maximize = "reliability"  # that is, the least probability of the top event
{mission}fault_tree = {tree}
parts_file = {table}

[limits]
cost = 100  # for new units only, since the table says that one of each exists

[defaults]
units = {{ min = 1, max = 3 }}  # independent copies, of which one is enough
"""


def problem_text(tree: Path, top: str | None, table: Path, mission: str | None) -> str:
    """For a file in the same folder as the `table`."""
    try:
        path = Path(os.path.relpath(tree, table.parent)).as_posix()
    except ValueError:  # On another drive.
        path = tree.absolute().as_posix()
    return _PROBLEM.format(
        tree_name=toml_value(tree.name),
        table_name=toml_value(table.name),
        mission=f"mission_time = {toml_value(mission)}\n" if mission else "",
        tree=toml_value({"path": path, "top": top} if top else path),
        table=toml_value(table.name),
    )


def event_rows(tree: FaultTree, weights: Mapping[str, float]) -> list[dict[str, Any]]:
    """The heaviest first. Probabilities stay in the tree, but for a column in which to give any that it lacks."""
    events = {name: event for name, event in tree.events.items() if not event.is_common_cause}
    described, lacking = any(x.label for x in events.values()), not all(x.failure_data for x in events.values())
    return [
        {"Event": name}
        | ({"Description": events[name].label or ""} if described else {})
        | ({"Unreliability": ""} if lacking else {})
        | {"Existing": 1, "Cost": ""}
        for name in sorted(events, key=lambda name: -weights.get(name, 0.0))
    ]
