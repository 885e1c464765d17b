import ast

import pytest

from tests.support.needs import ROOT


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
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
    found = [item for folder in ("aftershock", "filters", "monitor", "storage") for item in imports(folder)]
    users = {path.parent for path, package in found if package in ("faust", "aiokafka", "mode")}
    assert users == {ROOT / "monitor/streaming"}
