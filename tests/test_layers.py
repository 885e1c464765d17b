"""What import-linter's contracts in pyproject.toml do not cover."""

import ast
from collections import Counter

import pytest

from tests.support.needs import ROOT

PACKAGES = ("aftershock", "filters", "monitor", "storage")


def modules(*folders):
    return [(path, ast.parse(path.read_text())) for folder in folders for path in (ROOT / folder).rglob("*.py")]


def imports(folder):
    for path, module in modules(folder):
        for node in ast.walk(module):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield path, node.module.split(".")[0]


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("filters", {"monitor", "storage", "aftershock", "sqlalchemy", "pathlib", "time", "pickle"}),
        ("storage", {"monitor", "filters", "aftershock", "pickle"}),
        ("monitor", {"aftershock", "pickle"}),
    ],
)
def test_packages_import_only_downward(folder, forbidden):
    assert [found for found in imports(folder) if found[1] in forbidden] == []


def test_only_streaming_imports_faust():
    found = [item for folder in PACKAGES for item in imports(folder)]
    users = {path.parent for path, package in found if package in ("faust", "aiokafka", "mode")}
    assert users == {ROOT / "monitor/streaming"}


def test_no_class_name_has_two_meanings():
    nodes = (node for _, module in modules(*PACKAGES) for node in module.body)
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
