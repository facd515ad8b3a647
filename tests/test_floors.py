"""Imports run one way: between the packages, between the floors of `pipelines`, and never in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FLOORS = [
    "models",
    "estimate",
    "sample_data",
    *(
        f"pipelines.{name}"
        for name in [
            "limits",
            "outputs",
            "second_process",
            "read_options",
            "data",
            "plots",
            "ingest",
            "model",
            "checks",
            "forecasting",
            "fitting",
            "evaluation",
            "planning",
            "report",
            "analysis",
        ]
    ),
    "pipelines",
    "pipelines.cli",
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for layer in ("models", "estimate", "pipelines", "sample_data")
    for path in (ROOT / layer).rglob("*.py")
}


def imports_of(source, package):
    """Every module of the project that is imported anywhere: in functions and under `TYPE_CHECKING` too."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*package[: len(package) + 1 - node.level], *filter(None, [node.module])]
            found |= {
                inner if (inner := ".".join([*base, alias.name])) in FILES else ".".join(base)
                for alias in node.names
            }
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert ast.unparse(node).split()[1].split(".")[0] != "queuelens", "source uses relative imports"
    return found


@pytest.fixture(scope="module")
def graph():
    return {
        name: imports_of(path.read_text("utf-8"), path.relative_to(ROOT).parts[:-1])
        for name, path in FILES.items()
    }


def floor(module):
    parts = module.split(".")
    return FLOORS.index(".".join(parts[: 2 if parts[0] == "pipelines" else 1]))


def test_hidden_imports_are_seen():
    source = "if TYPE_CHECKING:\n    from ..cli import job\ndef late():\n    from ...models import Queue"
    assert imports_of(source, ("pipelines", "data")) == {"pipelines.cli.job", "models"}


def test_a_floor_imports_only_from_those_before_it(graph):
    assert [
        (name, other) for name, others in graph.items() for other in others if floor(other) > floor(name)
    ] == []
    assert not any(
        other.startswith("estimate")
        for name in graph
        if name.startswith("sample_data")
        for other in graph[name]
    )


def test_there_is_no_import_circle(graph):
    assert set(TopologicalSorter(graph).static_order()) == set(FILES)
