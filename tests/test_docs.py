"""The examples in docstrings, the README and the docs run, and print what they show."""

import doctest
import importlib
import inspect
import json
import os
import pkgutil
import re
from pathlib import Path

import pytest
from helpers import ROOT

import vlsf_jax

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDE = [  # in the order of the manual
    ROOT / "docs" / f"{name}.md"
    for name in re.findall(r"^guide/.*", (ROOT / "docs" / "index.md").read_text("utf-8"), re.M)
]
MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(vlsf_jax.__path__, "vlsf_jax.")
    if not found.name.endswith("__main__")
]
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def pages_with(text):
    found = [page for page in PAGES if text in page.read_text("utf-8")]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def reads_as(shown, printed):
    """The same words, and numbers as close as float32 rounding on another CPU leaves them."""
    words = [NUMBER.sub("#", line).split() for line in (shown, printed)]
    numbers = [
        [float(x.replace(",", "")) for x in NUMBER.findall(line)] for line in (shown, printed)
    ]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=1e-3)


def assert_prints(shown, out):
    printed = iter(out.splitlines())
    for line in shown.splitlines():
        assert line in ("", "...") or any(reads_as(line, each) for each in printed), line


@pytest.mark.slow
@pytest.mark.parametrize(
    "module",
    [m for m in MODULES if any(t.examples for t in doctest.DocTestFinder().find(m))],
    ids=lambda module: module.__name__,
)
def test_docstrings(module):
    assert doctest.testmod(module).failed == 0


@pytest.mark.slow
@pages_with(">>>")
def test_python_examples(page):
    assert doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed == 0


def follow(vlsf, page):
    """Run a page's commands. Those of a `sh` block take minutes, and so get fewer trials."""
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.S):
        if kind == "console":
            for example in block.split("$ vlsf ")[1:]:
                command, _, shown = example.partition("\n")
                assert_prints(shown, vlsf(command)[0])
        elif kind == "python" and "class Mine" in block:
            Path("mine.py").write_text(block, "utf-8")
        elif kind == "sh" and page in GUIDE:
            for command in re.findall(r"^vlsf (.*)", block, re.M):
                vlsf(command + " --trials 200 --workers 1" * command.startswith("measure"))


@pytest.mark.slow
def test_the_guide_runs_in_one_folder_from_its_first_page_to_its_last(vlsf):
    for page in dict.fromkeys(GUIDE + PAGES):
        follow(vlsf, page)
    assert {"both.pdf", "mine.pdf", "errors.pdf", "nr.pdf", "all.json"} <= set(os.listdir())


def test_the_readme_shows_real_output(vlsf):
    shown = re.search(r"vlsf curve\n```\s+```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)
    assert_prints(shown[1], vlsf("curve")[0])


@pages_with("](")
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda x: x.name)
def test_a_notebook_shows_its_figures_and_is_small(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert all(output.get("name") != "stderr" for output in outputs)
    assert path.stat().st_size < 150_000


def test_the_manual_names_rayleighs_arguments():
    named = re.search(
        r"`Rayleigh\((.*?)\)`", (ROOT / "docs" / "guide" / "channels.md").read_text("utf-8")
    )[1]
    assert named.split(", ") == list(inspect.signature(vlsf_jax.channels.Rayleigh).parameters)


def test_the_manual_is_short():
    def words(pages):
        return sum(len(page.read_text("utf-8").split()) for page in pages)

    assert words(GUIDE) <= 10_000
    assert words([*PAGES, ROOT / "CHANGELOG.md", ROOT / "tests" / "data" / "README.md"]) <= 27_000


def test_the_citation_has_this_version():
    assert f"version: {vlsf_jax.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
