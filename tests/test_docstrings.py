"""`help` says what each public callable takes and returns, and its examples are true."""

import doctest
import inspect
import re

import pytest

import kronmix as km
from public import CALLABLES, CLASSES, EXPORTS

MAIN = [
    *(km.lmm, km.lm, km.Model, km.Model.fit, km.Model.fit_many, km.Model.planned),
    *(km.Fit.anova, km.Fit.estimate, km.Fit.means, km.Fit.predict, km.Fit.bootstrap),
    *(km.Means.pairs, km.compare, km.compare_structures, km.ancova, km.power, km.simulation_study),
    *(km.design.randomized_blocks, km.genetics.pedigree_kinship, km.genetics.scan),
]
DOCUMENTED = EXPORTS | CALLABLES
WITH_EXAMPLES = [name for name, each in DOCUMENTED.items() if ">>>" in (each.__doc__ or "")]


def entries(function, section):
    """The lines of a numpydoc section that are not indented."""
    found = re.search(
        rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(function), re.DOTALL | re.MULTILINE
    )
    return re.findall(r"^\S.*", found[1], re.MULTILINE) if found else []


def described(function, section):
    """The names that a section has entries for."""
    lines = entries(function, section)
    return [each.lstrip("*") for line in lines for each in line.partition(" : ")[0].split(", ")]


def test_everything_public_has_a_docstring():
    assert [name for name, each in DOCUMENTED.items() if not each.__doc__] == []


@pytest.mark.parametrize("name", CLASSES)
def test_a_property_has_a_docstring_or_is_among_the_attributes(name):
    kind = CLASSES[name]
    bare = [
        member
        for member, value in inspect.getmembers(kind)
        if isinstance(value, property) and not value.__doc__ and not member.startswith("_")
    ]
    assert set(bare) <= set(described(kind, "Attributes"))


@pytest.mark.parametrize("name", CALLABLES)
def test_a_callable_says_what_it_takes_and_returns(name):
    function = CALLABLES[name]
    signature = inspect.signature(function)
    assert sorted(described(function, "Parameters")) == sorted(
        signature.parameters.keys() - {"self"}
    )
    assert bool(entries(function, "Returns")) == (signature.return_annotation is not None)


def test_the_main_callables_have_an_example():
    assert [each.__name__ for each in MAIN if not entries(each, "Examples")] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_print_what_they_show(name):
    text = inspect.getdoc(DOCUMENTED[name])
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted > 0
    assert failed == 0
