"""Data moves one way, and so do imports."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import streamdoa
from streamdoa.compiler import cache

ROOT = Path(streamdoa.__file__).parent


def imports():
    graph = {}
    for path in ROOT.glob("*/**/*.py"):
        package = path.relative_to(ROOT).parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("streamdoa."):
                graph.setdefault(package, set()).update({node.module.split(".")[1]} - {package})
    return graph


def test_packages_have_no_cycles():
    assert list(TopologicalSorter(imports()).static_order())[-1] == "cli"


def test_who_imports_whom():
    graph = imports()
    assert graph["compiler"] == set()
    assert graph["estimation"] == {"compiler"}
    assert {package for package, used in graph.items() if "monitor" in used} == {"cli"}


def test_an_edit_to_any_kernel_renews_the_cache():
    watched = {path for pattern in cache.SOURCES for path in ROOT.glob(pattern)}
    assert {path for path in ROOT.rglob("*.py") if "compiler.jit" in path.read_text()} <= watched


def test_no_two_files_of_the_estimator_share_a_name():
    names = [path.name for path in ROOT.glob("estimation/**/[!_]*.py")]
    assert len(names) == len(set(names))
