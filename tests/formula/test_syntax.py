import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kronmix as km
from kronmix._expressions.safety import require_mathematical
from kronmix._formula.syntax import parse_formula, parse_residual
from layouts import longitudinal


def test_terms_are_ordered_by_degree_and_then_as_written():
    formula = parse_formula("np.log(y) ~ a:x + x + (1|g/h/k) + `odd | name` + offset(z) - 1")
    assert formula.fixed == (("x",), ("odd | name",), ("a", "x"))
    assert formula.offsets == ("offset(z)",)
    assert [term.group for term in formula.random] == [("g",), ("g", "h"), ("g", "h", "k")]


def test_a_bar_tells_a_structure_from_a_spline_and_from_or():
    formula = parse_formula("y ~ cs(x, df=3) + I(u | v) + cs(0 + t | g, by=arm) + (x||h)")
    assert formula.fixed == ((), ("cs(x, df=3)",), ("I(u | v)",))
    assert [(term.structure, term.by) for term in formula.random] == [
        ("cs", ("arm",)),
        ("diag", ()),
    ]


def test_the_subject_of_a_product_may_stand_inside_or_outside():
    outside = parse_residual("un(trait, bands=2) @ ar1(time) | id, by=arm")
    inside = parse_residual("un(trait, bands=2) @ ar1(time | id, by=arm)")
    assert outside[1:] == inside[1:]
    assert (outside.subject, outside.by, outside.factors[0].bands) == (("id",), ("arm",), 2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "response ~ terms"),
        ("y ~ x + (1|g", "lacks a closing"),
        ("y ~ x)", "closes nothing"),
        ("y ~ x +", "missing after"),
        ("y ~ x + 1|g", "brackets of its own"),
        ("y ~ a*(1|g)", "brackets of its own"),
        ("y ~ (1|)", "effects | group"),
        ("y ~ (0|g)", "needs effects"),
        ("y ~ x^2", r"I\(x\*\*2\)"),
        ("y ~ y + x", "also on the right"),
        ("y ~ a:offset(z)", "offset cannot"),
        ("y ~ ar2(t|g)", "did you mean 'ar1'"),
        ("y ~ ar1(t|g, bands=2)", "un, toep, toeph"),
        ("y ~ toep(t|g, bands=0)", "1 or more"),
        ("y ~ un(t|g, group=a)", "not an option"),
    ],
)
def test_a_malformed_formula_says_what_is_wrong(formula, message):
    with pytest.raises(km.FormulaError, match=message):
        parse_formula(formula)


@pytest.mark.parametrize(
    "right",
    [
        "*".join(f"x{i}" for i in range(40)),
        "(" + "+".join(f"x{i}" for i in range(30)) + ")**30",
        "(" * 500 + "x" + ")" * 500,
        "x + " * 10_000 + "x",
    ],
    ids=["product", "power", "nesting", "length"],
)
def test_a_runaway_formula_is_refused_unexpanded(right):
    with pytest.raises(km.LimitError, match="the limit is"):
        parse_formula(f"y ~ {right}")


def test_a_long_sum_parses():
    assert len(parse_formula("y ~ " + " + ".join(f"x{i}" for i in range(600))).fixed) == 601


def test_mathematics_passes_the_whitelist():
    require_mathematical("np.log(y + 1) ~ poly(x, 2) + C(a, contr.sum) + I(`a b`**2 * np.pi)")
    with pytest.raises(km.FormulaError, match="not allowed"):
        require_mathematical("y ~ x", "ar1(len(t) | id)")


@pytest.mark.parametrize(
    "code",
    [
        "print(x)",
        "np.load(x)",
        "I(x.sum())",
        "I(x[0])",
        "I(lambda: 1)",
        "I(9**9**9)",
        "poly(x, 999)",
    ],
)
def test_other_code_fails_the_whitelist(code):
    with pytest.raises(km.FormulaError, match="not allowed"):
        require_mathematical(f"y ~ {code}")


PIECES = [*"()|+-*:/~@,`{}=10 ", "||", "**", "visit", "id", "arm", "ar1", "un", "by=", "C", "y"]
JUMBLES = st.lists(st.sampled_from(PIECES), max_size=9).map("".join)


@pytest.mark.filterwarnings("ignore::kronmix.KronmixWarning", "ignore::SyntaxWarning")
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(JUMBLES, st.sampled_from(["y ~ {}", "y ~ ({}|id)", "y ~ ar1({})", "{} ~ 1", "un({})", "{}"]))
def test_a_jumble_gives_a_model_or_a_kronmix_error(jumble, template):
    text = template.format(jumble)
    formula, residual = (text, None) if "~" in template else ("y ~ 1", text)
    try:
        model = km.Model(formula, longitudinal(subjects=6), residual=residual)
    except km.KronmixError:
        return
    assert 0 < model.nobs <= 24
