"""The package's layers, and the direction of imports between them."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import pvkern

PACKAGE = Path(pvkern.__file__).parent
BASE = {"errors", "__version__", *(path.stem for path in PACKAGE.glob("_[a-z]*.py"))}
IO_BASE = {f"io.{path.stem}" for path in (PACKAGE / "io").glob("[a-z]*.py")}
BELOW_PIPELINE = {"signal", "estimate", "io", "archive"}
MAY_IMPORT = {
    "_kernels": set(),
    "signal": {"_kernels"},
    "estimate": {"_kernels"},
    "estimate.record": {"_kernels"},
    "estimate.paper": {"_kernels", "estimate.record", "estimate.estimator"},
    "estimate.adaptive": {"_kernels", "estimate.record", "estimate.estimator"},
    "estimate.separation": {"_kernels", "estimate.paper.closed_form"},
    "io": {"_kernels", "signal"},
    "io.cells": {"_kernels", *IO_BASE},
    "io.tables": {"_kernels", *IO_BASE, "io.cells"},
    "io.series": {*IO_BASE, "io.cells", "io.tables"},
    "io.phasors": {"_kernels", "signal", *IO_BASE, "io.cells", "io.tables", "io.series.columns"},
    "archive": {"_kernels", "signal", "io"},
    "pipeline": BELOW_PIPELINE,
    "present": {*BELOW_PIPELINE, "pipeline", "studies"},
}


def imported(path):
    """Every name that a file imports, in functions and for type checking too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_down(layer):
    names = {name for path in PACKAGE.joinpath(*layer.split(".")).rglob("*.py") for name in imported(path)}
    allowed = tuple(f"pvkern.{name}." for name in (layer, *BASE, *MAY_IMPORT[layer]))
    assert names
    assert not [name for name in names if name.startswith("pvkern.") and not f"{name}.".startswith(allowed)]
    assert layer == "_kernels" or not any(name.startswith("numba") for name in names)


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    del paths["pvkern"]  # which names the public calls, and imports none until it is used
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported(path)} & paths.keys()
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_the_references_are_independent():
    names = {name for path in (Path(__file__).parent / "reference").glob("*.py") for name in imported(path)}
    assert not any(name.startswith(("pvkern", "numba")) for name in names)
