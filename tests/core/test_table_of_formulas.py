"""The table in docs/method.md names a function and a test for each equation. Each of them must exist."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SECTION = (ROOT / "docs/method.md").read_text(encoding="utf-8").split("## Where each formula is")[1]
ROWS = [line.strip("| ").split(" | ") for line in SECTION.splitlines() if line.startswith("| ")][1:]


def is_defined(folder, reference):
    path, _, name = reference.strip("`").partition("::")
    node = ast.parse((ROOT / folder / path).read_text(encoding="utf-8"))
    for part in name.split("."):
        node = next((inner for inner in node.body if getattr(inner, "name", None) == part), None)
        if node is None:
            return False
    return isinstance(node, ast.FunctionDef)


@pytest.mark.parametrize(("equation", "function", "test"), ROWS, ids=[row[0] for row in ROWS])
def test_the_function_and_the_test_exist(equation, function, test):
    assert is_defined("streamavg", function), f"docs/method.md has no such function for {equation}"
    assert is_defined("tests", test), f"docs/method.md has no such test for {equation}"


def test_the_table_covers_every_source():
    assert {row[0].split()[0] for row in ROWS} >= {"Molin", "GUM", "Met4H2", "Spazzini", "Annex"}
