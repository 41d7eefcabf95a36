"""The rules of style that ruff cannot check, because it skips modules whose names begin with _."""

import ast
from collections import defaultdict

import pytest
from support import ROOT

LONG_FUNCTION = 15  # lines; a shorter function can be read as quickly as its docstring


@pytest.fixture(scope="module")
def package():
    """The syntax tree of each module, by its path."""
    paths = sorted((ROOT / "exactrl").rglob("*.py"))
    return {str(path.relative_to(ROOT)): ast.parse(path.read_bytes()) for path in paths}


def nodes(trees):
    """Each node of the trees, with the place where it stands."""
    for path, tree in trees.items():
        for node in ast.walk(tree):
            yield f"{path}:{getattr(node, 'lineno', 1)}", node


def needs_docstring(node):
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        is_overload = any(ast.unparse(mark) == "overload" for mark in node.decorator_list)
        return node.end_lineno - node.lineno + 1 >= LONG_FUNCTION and not is_overload
    return isinstance(node, ast.Module | ast.ClassDef)


def missing_docstrings(trees):
    return [
        at for at, node in nodes(trees) if needs_docstring(node) and not ast.get_docstring(node)
    ]


def assignment_expressions(trees):
    return [at for at, node in nodes(trees) if isinstance(node, ast.NamedExpr)]


def repeated_class_names(trees):
    places = defaultdict(list)
    for at, node in nodes(trees):
        if isinstance(node, ast.ClassDef):
            places[node.name.lstrip("_")].append(at)
    return {name: found for name, found in places.items() if len(found) > 1}


def test_modules_classes_and_long_functions_have_docstrings(package):
    assert missing_docstrings(package) == []


def test_there_is_no_assignment_expression(package):
    assert assignment_expressions(package) == []


def test_each_class_has_a_name_of_its_own(package):
    assert repeated_class_names(package) == {}


def test_each_fault_is_found():
    short = "def short():\n" + "    pass\n" * (LONG_FUNCTION - 2)
    long = "def long():\n" + "    pass\n" * (LONG_FUNCTION - 1)
    trees = {
        "a.py": ast.parse('"""A module."""\nclass Twice: pass\nprint(x := 1)\n' + short),
        "b.py": ast.parse('class _Twice:\n    """A class."""\n' + long),
    }
    assert missing_docstrings(trees) == ["a.py:2", "b.py:1", "b.py:3"]
    assert assignment_expressions(trees) == ["a.py:3"]
    assert repeated_class_names(trees) == {"Twice": ["a.py:2", "b.py:1"]}
