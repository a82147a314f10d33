"""No module imports itself by way of others. `lint-imports` holds the order of the folders; this holds the files."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
    for base, package in ((ROOT, "optalloc"), (ROOT / "solvers", "optalloc_solvers"))
    for path in (base / package).rglob("*.py")
}


def imported_by(node):
    """At any depth, since a late import is still a dependency. One that only serves annotations is not."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom):
        for alias in node.names:
            yield inner if (inner := f"{node.module}.{alias.name}") in MODULES else node.module
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported_by(child)


def test_the_command_line_starts_without_its_numerical_libraries():
    script = "import sys, optalloc.cli; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_there_is_no_import_cycle():
    graph = {
        name: set(imported_by(ast.parse(path.read_text("utf-8")))) & MODULES.keys() for name, path in MODULES.items()
    }
    assert "optalloc.model.errors" in graph["optalloc.model.problem"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES.keys()
