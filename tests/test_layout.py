"""`make lint` checks the layers of packages. Within them too, imports form no cycle."""

import ast
from graphlib import TopologicalSorter

from commands import ROOT


def imports_of(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def test_no_modules_import_each_other():
    sources = [*ROOT.glob("ti_betasurf/*/**/*.py"), *ROOT.glob("sycl_backend/*.py")]
    graph = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): imports_of(path) for path in sources
    }
    assert set(graph) <= set(TopologicalSorter(graph).static_order())
