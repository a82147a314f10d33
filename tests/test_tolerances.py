"""`pytest.approx` keeps an absolute tolerance of 1e-12 unless told otherwise, which would pass any tiny chance."""

import ast
from pathlib import Path


def test_every_approx_states_its_absolute_tolerance():
    calls = [
        (f"{path.name}:{node.lineno}", {keyword.arg for keyword in node.keywords})
        for path in Path(__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("approx")
    ]
    assert len(calls) > 100
    assert [place for place, keywords in calls if not keywords & {"abs", None}] == []
