"""One module names covariance structures. The others ask the core what a structure is like."""

import ast
import re
from pathlib import Path

import pytest

import kronmix as km
from kronmix import _core
from kronmix._structure_names import Example

PACKAGE = Path(__file__).parents[1] / "src/python/kronmix"
NAMES = _core.structure_names()
# A name alone, or written as a structure, as in "ar1(time | id)".
MENTION = re.compile(rf"^({'|'.join(NAMES)})$|\b({'|'.join(NAMES)})\(")
SYNONYMS = [(name, each) for name in NAMES for each in _core.describe_structure(name).synonyms]


def mentions(code):
    nodes = list(ast.walk(ast.parse(code)))
    docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
    return [
        node.value
        for node in nodes
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if MENTION.search(node.value) and node not in docstrings
    ]


def test_a_mention_is_found():
    code = '"""Of cs(1 | id)."""\nif name == "un": advice = f"write ar1({time})"'
    assert mentions(code) == ["un", "write ar1("]


def test_no_other_module_names_a_structure():
    found = [
        (str(file.relative_to(PACKAGE)), text)
        for file in PACKAGE.rglob("*.py")
        if file.name != "_structure_names.py"
        for text in mentions(file.read_text(encoding="utf-8"))
        if (file.parent.name, text) != ("_expressions", "cs")  # formulaic's cubic spline
    ]
    assert found == []


@pytest.mark.parametrize(("name", "synonym"), SYNONYMS)
def test_a_synonym_is_the_same_model(name, synonym):
    dogs = km.datasets.load("dogs")
    nugget = _core.describe_structure(name).singular
    fits = [
        km.lmm("potassium ~ 1", dogs, residual=f"{each}(time | dog)", nugget=nugget)
        for each in (name, synonym)
    ]
    assert fits[0].varcomp.equals(fits[1].varcomp)


@pytest.mark.parametrize(
    "residual",
    [Example.over_time, Example.any_covariance, Example.by_group.format(group="group")],
)
def test_the_advice_can_be_followed(residual):
    dogs = km.datasets.load("dogs").rename(columns={"dog": "subject"})
    assert km.lmm("potassium ~ time", dogs, residual=residual).converged
