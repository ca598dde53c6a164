"""The manual's examples run, its links lead somewhere, and its API page is complete."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import kronmix as km
from kronmix._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def commands():
    """The command lines that need no file of the reader's."""
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    lines = [shlex.split(line) for line in re.findall(r"\bkronmix ((?:fit|plan) .*)", text)]
    return [line for line in lines if line[0] == "plan" or line[1] in km.datasets.names()]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_examples_run_without_an_error_or_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert names.keys() - {"__name__", "__builtins__"}


@pytest.mark.parametrize("command", commands(), ids=" ".join)
def test_the_commands_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(command) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [each.lower().replace(" ", "-") for each in headings]


def test_the_api_page_names_everything_public():
    named = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    modules = (km, km.design, km.genetics, km.linalg, km.datasets)
    public = {name for module in modules for name in module.__all__}
    public |= {
        name for kind in (km.Fit, km.Model, km.Means) for name in dir(kind) if name[0] != "_"
    }
    assert public - named == set()
