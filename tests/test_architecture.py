"""The layers of docs/architecture.md, held against every import in the package."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "control_robfunc"
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
TABLE = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("\n## ")[0]
LAYERS = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", TABLE, re.MULTILINE)


def imports(module):
    """Our modules that one imports anywhere, in functions and for type checkers too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith(PACKAGE.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            assert not node.module.startswith(PACKAGE.name)
        elif isinstance(node, ast.ImportFrom):
            base = (*module[: -node.level], *(node.module or "").replace(".", " ").split())
            for alias in node.names:
                options = (*base, alias.name), (*base, alias.name, "__init__"), base
                yield next((name for name in options if name in TREES), (*base, "__init__"))


def rank(module):
    if module == ("__init__",):
        return len(LAYERS)
    return -1 if module[0].startswith("_") else LAYERS.index(module[0])


def test_the_table_lists_every_folder():
    assert set(LAYERS) == {module[0] for module in TREES if not module[0].startswith("_")}


@pytest.mark.slow
def test_no_import_climbs_to_a_higher_layer():
    assert [(a, b) for a in TREES for b in imports(a) if rank(b) > rank(a)] == []


@pytest.mark.slow
def test_no_files_import_each_other_in_a_circle():
    order = TopologicalSorter({module: set(imports(module)) for module in TREES}).static_order()
    assert set(order) == set(TREES)


def test_sampling_knows_no_control_theory():
    assert "lti" not in {b[0] for a in TREES if a[0] == "sampling" for b in imports(a)}


def test_a_class_name_has_one_meaning():
    classes = (n for tree in TREES.values() for n in tree.body if isinstance(n, ast.ClassDef))
    uses = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in uses.items() if count > 1] == []
