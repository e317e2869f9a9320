import ast
import inspect
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from support import ROOT

import vlsf_jax
from vlsf_jax import registry

# The registry imports nothing until it is asked for a name.
LAYERS = [
    *(
        "__version__",
        "forks",
        "text",
        "docstrings",
        "checks",
        "meter",
        "registry",
        "reading",
        "numerics",
        "programs",
        "laws",
    ),
    *("codes", "channels", "words", "rules", "results", "engine", "sampling", "bounds", "errors"),
    *("lengths", "runs", "links", "ncx2", "plot", "cli", "__main__", "__init__"),
]


def imported(source, package):
    """The full name of all that a file imports from vlsf_jax when it runs, in any spelling."""
    nodes = [ast.parse(source)]
    while nodes:
        node, names = nodes.pop(), []
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            continue
        nodes += ast.iter_child_nodes(node)
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        # The package itself gives access to everything.
        names = [f"{name}.__init__" if name == "vlsf_jax" else name for name in names]
        yield from (name for name in names if name.startswith("vlsf_jax."))


def imports_of(folder):
    for path in folder.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for name in imported(path.read_text("utf-8"), ".".join(parts[:-1])):
            yield parts, name.split(".")


@pytest.mark.parametrize(
    "line",
    [
        "import vlsf_jax.cli",
        "from vlsf_jax import cli",
        "from vlsf_jax.cli import main",
        "from .. import cli",
    ],
)
def test_every_spelling_of_an_import_is_seen(line):
    assert [name.split(".")[1] for name in imported(line, "vlsf_jax.numerics")] == ["cli"]


def test_imports_point_one_way():
    found = list(imports_of(ROOT / "vlsf_jax"))
    assert len(found) > 100
    for file, name in found:
        assert LAYERS.index(name[1]) <= LAYERS.index(file[1]), (file, name)


def test_no_files_import_each_other():
    graph = {}
    for file, name in imports_of(ROOT / "vlsf_jax"):
        home = name if ROOT.joinpath(*name).with_suffix(".py").exists() else name[:-1]
        graph.setdefault(file, set()).add(tuple(home))
    assert ("vlsf_jax", "channels", "tilting") in graph["vlsf_jax", "channels", "model"]
    TopologicalSorter(graph).prepare()  # it raises on a cycle, and names it


@pytest.mark.parametrize("room", ["engine", "results", "runs"])
def test_the_engine_names_no_channel_and_no_rule(room):
    particular = {*(entry.file for entry in registry.CHANNELS), *registry.RULES}
    for file, name in imports_of(ROOT / "vlsf_jax" / room):
        assert not particular & set(name), (file, name)


def public_functions():
    for module in (vlsf_jax, vlsf_jax.bounds, vlsf_jax.ncx2, vlsf_jax.plot):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                yield pytest.param(function, id=name)


@pytest.mark.parametrize("function", list(public_functions()))
def test_a_public_function_documents_its_arguments_and_result_with_an_example(function):
    text = inspect.getdoc(function)
    for name in inspect.signature(function).parameters:
        assert re.search(rf"^    \*?{name}: ", text, re.M), name
    assert "Returns:" in text
    assert ">>> " in text


def test_every_public_name_loads_and_is_in_the_reference():
    page = (ROOT / "docs" / "reference.rst").read_text("utf-8")
    for name in vlsf_jax.__all__:
        assert getattr(vlsf_jax, name).__doc__
        assert f"vlsf_jax.{name}\n" in page
    assert not hasattr(vlsf_jax, "nonsense")
