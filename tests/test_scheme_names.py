"""Nothing outside a scheme and its simulator model may test a scheme's name, or a new scheme would be passed over."""

import ast
from pathlib import Path

import pytest

import optalloc
from optalloc.schemes import scheme_names

SOURCE = Path(optalloc.__file__).parent
OF_THE_SCHEMES = ("schemes", "inventory")
"""The second is the mathematics of the stock scheme."""


def name_tests(code):
    """The comparisons and `match` statements that hold something called a scheme against the name of one."""

    def is_name(node):
        if isinstance(node, ast.Constant):
            return node.value in (*scheme_names(), "not_fitted")
        return isinstance(node, ast.Name) and node.id == "NOT_FITTED"

    found = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Compare):
            pieces = [node]
        elif isinstance(node, ast.Match):
            pieces = [node.subject, *(case.pattern for case in node.cases)]
        else:
            continue
        text = " ".join(map(ast.unparse, pieces))
        is_of_a_scheme = "scheme" in text or "NOT_FITTED" in text
        if is_of_a_scheme and any(is_name(each) for piece in pieces for each in ast.walk(piece)):
            found.append(text)
    return found


@pytest.mark.parametrize(
    "code",
    [
        'design.scheme == "stock"',
        '"standby" in block.schemes',
        "name not in (*others, NOT_FITTED)",
        'keys.get("scheme") != "active"',
        'match design.scheme:\n    case "markov": pass',
    ],
)
def test_the_search_finds_each_way_to_test_a_name(code):
    assert len(name_tests(code)) == 1


def test_no_name_is_tested_outside_the_schemes():
    found = [
        (path.relative_to(SOURCE).as_posix(), text)
        for path in sorted(SOURCE.rglob("*.py"))
        if path.relative_to(SOURCE).parts[0] not in OF_THE_SCHEMES
        for text in name_tests(path.read_text(encoding="utf-8"))
    ]
    # These two define `is_fitted`, which everything else asks.
    assert found == [(f"model/{module}.py", "self.scheme != NOT_FITTED") for module in ("blocks", "result")]
