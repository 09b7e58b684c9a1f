"""The shape of the package: which way imports point, and who may know a solver by name."""

import ast

import pytest
from setups import ROOT

from ftlov_xr.experiment.solver import SOLVER_KINDS, is_built_in

PACKAGE = ROOT / "ftlov_xr"
PHYSICS = {"model", "experiment", "equations", "solvers"}
MAY_IMPORT = {
    "model": set(),
    "experiment": {"model"},
    "equations": {"model", "experiment"},
    "solvers": PHYSICS,
    "dataset": PHYSICS,
    "sweeping": PHYSICS | {"dataset", "analysis"},
    "analysis": PHYSICS | {"dataset"},
    # A fit draws itself, by an import inside its method.
    "fitting": PHYSICS | {"plotting"},
    "plotting": PHYSICS | {"dataset", "analysis", "fitting"},
}
LAYERS = {*MAY_IMPORT, "cli", "accessor", "extend"}


def nodes(layer, kind):
    for path in (PACKAGE / layer).rglob("*.py"):
        yield from (node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, kind))


def imported(layer):
    for node in nodes(layer, ast.ImportFrom):
        yield from (f"{node.module}.{name.name}".split(".") for name in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    used = {parts[1] for parts in imported(layer) if parts[0] == "ftlov_xr"}
    assert used & LAYERS <= MAY_IMPORT[layer] | {layer}


@pytest.mark.parametrize("layer", ["sweeping", "dataset", "analysis", "plotting"])
def test_the_upper_layers_name_no_solver(layer):
    folders = {path.parent.name for path in (PACKAGE / "solvers").glob("*/solver.py")}
    assert not folders & {parts[2] for parts in imported(layer) if parts[:2] == ["ftlov_xr", "solvers"]}
    kinds = {kind for kind, cls in SOLVER_KINDS.known().items() if is_built_in(cls)}
    # "particles" is also a key, whose symbol in plots is N.
    names = (kinds - {"particles"}) | {"enskog", "pairwise", "weno5", "upwind", "muscl", "lagrangian"}
    assert not names & {node.value for node in nodes(layer, ast.Constant)}
