import ast
import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from helpers import ROOT

import vlsf_jax
from vlsf_jax import registry

SOURCE = ROOT / "vlsf_jax"
# From the bottom up, as in docs/contributing.md.
LAYERS = [
    *("__version__", "support", "registry", "reading", "numerics", "laws", "codes", "channels"),
    *("statistics", "words", "rules", "results", "engine", "sampling", "fixed_length"),
    *("errors", "lengths", "links", "bounds", "schemes", "runs", "ncx2", "plot", "cli"),
    *("__main__", "__init__"),
]


def named_by_string(call, package):
    """What `import_module` loads. A part that is filled in at run time stands as "*"."""
    name = call.args[0]
    if isinstance(name, ast.JoinedStr):
        return "".join(x.value if isinstance(x, ast.Constant) else "*" for x in name.values)
    if isinstance(name, ast.Constant):
        return resolve_name(name.value, package)
    assert package == "vlsf_jax.support", "only the lazy loader of JAX may import by a variable"
    return ""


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
        elif isinstance(node, ast.Call) and re.search(
            "import_module|__import__", ast.unparse(node.func).rpartition(".")[2]
        ):
            names = [named_by_string(node, package)]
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
        "import_module('..cli.main', __package__)",
        "importlib.import_module(f'vlsf_jax.cli.{name}').main()",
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
    assert ("vlsf_jax", "channels", "parts", "tilting") in graph["vlsf_jax", "channels", "model"]
    TopologicalSorter(graph).prepare()  # it raises on a cycle, and names it


@pytest.mark.parametrize("room", ["engine", "results", "runs"])
def test_the_engine_names_no_channel_and_no_rule(room):
    particular = {*(entry.file for entry in registry.CHANNELS), *registry.RULES}
    for file, name in imports_of(ROOT / "vlsf_jax" / room):
        assert not particular & set(name) or file[-1] == "old_posterior", (file, name)


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in SOURCE.rglob("*.py"))
    assert sizes[SOURCE] <= 5
    assert max(sizes.values()) <= 15


def files_with(pattern, folder=SOURCE):
    paths = (x for x in folder.rglob("*.py") if re.search(pattern, x.read_text("utf-8")))
    return {path.relative_to(folder).as_posix() for path in paths}


def test_few_files_ask_what_kind_a_rule_is():
    asking = files_with(
        r"rule\.(codes|name (==|!=|in)|scores_density)|isinstance\([\w.]*rule\b|"
        r"accounting\.(delayed_by|decides_late)"
    )
    assert 0 < len({name for name in asking if not name.startswith("rules/")}) <= 3


def test_one_file_tells_a_cpu_from_a_gpu_and_one_knows_jaxs_private_names():
    assert files_with(r"(?<!sys)\.platform\b|platform_dependent|default_backend") == {
        "support/runtime.py"
    }
    assert files_with(r"jax\._src") == {"support/compat.py"}


def test_tests_mirror_the_source_and_import_no_other_test():
    assert not files_with(r"(?m)^\s*(from|import) [\w.]*test_", ROOT / "tests")
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders
    assert all((SOURCE / name).is_dir() for name in folders)


def public_functions():
    for module in (vlsf_jax, vlsf_jax.bounds, vlsf_jax.ncx2, vlsf_jax.plot):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                yield pytest.param(function, id=name)


@pytest.mark.parametrize("function", list(public_functions()))
def test_a_public_function_documents_its_arguments_and_result_with_an_example(function):
    text = inspect.getdoc(function)
    for name in inspect.signature(function).parameters:
        assert re.search(rf"^    \**{name}: ", text, re.M), name
    assert "Returns:" in text
    assert ">>> " in text


def test_every_public_name_loads_and_is_in_the_reference():
    page = (ROOT / "docs" / "reference" / "api.rst").read_text("utf-8")
    for name in vlsf_jax.__all__:
        assert getattr(vlsf_jax, name).__doc__
        assert f"vlsf_jax.{name}\n" in page
    assert not hasattr(vlsf_jax, "nonsense")
