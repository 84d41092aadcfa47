"""Imports go one way, and only what the docs describe is public."""

import ast

import pytest
from support import ROOT

import sgmpi

PACKAGE = ROOT / "sgmpi"
# From the top down. A part may import only those in later rows.
LAYERS = [
    {"__main__", "__init__"},
    {"cli", "api"},
    {"studies", "plots"},
    {"running"},
    {"schemes", "observers"},
    {"inputs"},
    {"output"},
    {"model"},
    {"grid"},
    {"jit"},
    {"case"},
    {"machine"},
    {"errors", "version"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
FORBIDDEN = {
    "case": {"mpi4py", "petsc4py", "numba", "sgmpi.machine"},
    **{part: {"h5py", "sgmpi.output"} for part in ("grid", "model", "schemes", "jit")},
    "inputs": {"mpi4py", "petsc4py", "numba"},
    "output": {"petsc4py", "numba"},
    "plots": {"mpi4py", "petsc4py", "numba", "sgmpi.running", "sgmpi.schemes"},
}


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = [*base, *filter(None, (node.module or "").split("."))]
            yield from ([*module, alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted({p.relative_to(PACKAGE).parts[0] for p in PACKAGE.rglob("*.py")})
)
def test_imports_go_down(part):
    paths = [PACKAGE / part] if part.endswith(".py") else (PACKAGE / part).rglob("*.py")
    name = part.removesuffix(".py")
    for path in paths:
        for module in imports(path):
            assert not {module[0], ".".join(module[:2])} & FORBIDDEN.get(name, set()), path
            if module[0] == "sgmpi" and module[1] != name:
                assert DEPTH[module[1]] > DEPTH[name], f"{path} imports {'.'.join(module)}"


def test_public_names_are_the_documented_ones():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in sgmpi.__all__:
        assert name in manual
        assert getattr(sgmpi, name)
