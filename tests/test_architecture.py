"""Imports go one way, and only what the docs describe is public."""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest
from support import ROOT

import sgmpi

PACKAGE = ROOT / "sgmpi"
# From the top down. A part may import only those in later rows.
LAYERS = [
    {"__main__", "__init__"},
    {"cli", "api"},
    {"studies", "plots"},
    {"statics"},
    {"running"},
    {"schemes", "observers"},
    {"backends"},
    {"batch"},
    {"inputs"},
    {"output"},
    {"model"},
    {"grid"},
    {"jit"},
    {"case"},
    {"machine"},
    {"errors", "version", "hdf5"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
FORBIDDEN = {
    "case": {"mpi4py", "petsc4py", "numba", "sgmpi.machine"},
    **dict.fromkeys(
        ("grid", "model", "backends", "schemes", "jit"),
        frozenset({"h5py", "sgmpi.hdf5", "sgmpi.output"}),
    ),
    "inputs": {"mpi4py", "petsc4py", "numba"},
    "output": {"petsc4py", "numba"},
    "plots": {"mpi4py", "petsc4py", "numba", "sgmpi.running", "sgmpi.schemes"},
}


def imports(path, root=ROOT):
    """Yield every dotted name that a file imports, also in functions and under TYPE_CHECKING."""
    package = path.relative_to(root).parts[:-1]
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


def import_cycle(package):
    """Return a circle of imports among the files and sub-folders of any one folder, or None.

    A circle of modules shows as one in the deepest folder that holds them all.
    """
    root = package.parent
    paths = {path.relative_to(root).with_suffix("").parts: path for path in package.rglob("*.py")}
    needs = defaultdict(set)
    for source, path in paths.items():
        for name in imports(path, root):
            prefixes = [tuple(name[:length]) for length in range(len(name), 0, -1)]
            found = [
                m for prefix in prefixes for m in (prefix, (*prefix, "__init__")) if m in paths
            ]
            if found and (target := found[0]) != source:
                fork = next(n for n in range(1, len(source) + 1) if source[:n] != target[:n])
                needs[".".join(source[:fork])].add(".".join(target[:fork]))
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return None


def test_no_modules_or_folders_import_each_other():
    assert import_cycle(PACKAGE) is None


@pytest.mark.parametrize(
    ("files", "circle"),
    [
        ({"a": "import p.b", "b": "def f():\n    from p.a import x"}, {"p.a", "p.b"}),
        ({"a": "from p import b", "b": "if TYPE_CHECKING:\n    import p.a"}, {"p.a", "p.b"}),
        ({"a": "import p.f.one", "f/one": "", "f/two": "import p.a"}, {"p.a", "p.f"}),
        ({"__init__": "from p.a import x", "a": "from p import y"}, {"p.__init__", "p.a"}),
        ({"__init__": "from p.a import x", "a": "from p import b", "b": ""}, set()),
    ],
)
def test_each_kind_of_circle_is_found(tmp_path, files, circle):
    (tmp_path / "p" / "f").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "p" / f"{name}.py").write_text(text)
    assert set(import_cycle(tmp_path / "p") or ()) == circle


def sources(*allowed):
    """Yield the name and the text of each source file outside these folders."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if path.relative_to(PACKAGE).parts[0] not in allowed:
            yield str(path.relative_to(PACKAGE)), path.read_text("utf-8")


def test_only_the_schemes_ask_which_scheme_runs():
    asks = re.compile(r"scheme\.kind|[!=]= \"(im|ex)plicit\"|schemes\.(im|ex)plicit|\[\"d\"\]")
    asking = [name for name, text in sources("schemes") if asks.search(text)]
    assert asking == ["case/sections.py"]  # The default of another key depends on the scheme.


def test_only_the_grid_and_compiled_loops_know_the_pitch():
    for name, text in sources("grid"):
        for node in ast.parse(text).body:
            marks = {getattr(mark, "id", "") for mark in getattr(node, "decorator_list", ())}
            if not marks & {"kernel", "inline", "outline", "pasted", "by_type"}:
                assert "pitch" not in ast.unparse(node), f"{name}, line {node.lineno}"


def test_the_terms_of_the_equation_are_plain_arithmetic():
    path = PACKAGE / "model" / "terms.py"
    assert {module[0] for module in imports(path)} <= {"__future__", "typing"}
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    assert not [n for n in nodes if isinstance(n, ast.For | ast.Subscript | ast.Call | ast.If)]


def test_public_names_are_the_documented_ones():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in sgmpi.__all__:
        assert name in manual
        assert getattr(sgmpi, name)
