"""Rules of the source that import-linter cannot check."""

import ast
import collections
from pathlib import Path

import jaxss

ROOT = Path(jaxss.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}
NAMED_TUPLE = {"_asdict", "_fields", "_replace"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def definitions(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def test_no_package_reaches_into_the_private_names_of_another():
    owners = collections.defaultdict(set)
    for path, tree in TREES.items():
        for name in definitions(tree):
            owners[name].add(path.parts[0])
    found = []
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and is_private(node.attr) and owners[node.attr]:
                found += [f"{path}: {node.attr}"] * (path.parts[0] not in owners[node.attr])
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jaxss."):
                foreign = node.module.split(".")[1] != path.parts[0]
                found += [f"{path}: {alias.name}" for alias in node.names if foreign and is_private(alias.name)]
    assert found == []


def test_no_two_classes_share_a_name():
    names = [node.name for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    assert [name for name, count in collections.Counter(names).items() if count > 1] == []
