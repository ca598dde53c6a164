"""Which structures are special cases of which, found by fitting one's matrices with the other."""

import numpy as np
import pytest
from scipy import optimize, stats

import kronmix as km
from kronmix._formula.nesting import is_within
from kronmix._formula.syntax import parse_residual
from layouts import longitudinal

TIMES = np.array([0, 0.17, 0.5, 0.6, 1])
LAG = np.abs(np.subtract.outer(range(5), range(5)))
DISTANCE = np.abs(np.subtract.outer(TIMES, TIMES))
SAME = LAG == 0


def scaled(correlation, sd):
    return correlation * np.outer(sd, sd)


def antedependent(rho):
    return np.array([[rho[min(i, j) : max(i, j)].prod() for i in range(5)] for j in range(5)])


def spherical(x):
    return np.where(x < 1, 1 - 1.5 * x + x**3 / 2, 0)


def unstructured(values):
    matrix = np.zeros((5, 5))
    matrix[np.triu_indices(5)] = values
    return matrix + matrix.T


# Each structure's number of parameters, and its matrix, after the manual of SAS PROC MIXED.
FAMILIES = {
    "vc": (1, lambda p: p[0] * SAME),
    "diag": (5, np.diag),
    "cs": (2, lambda p: p[0] * SAME + p[1]),
    "csh": (6, lambda p: scaled(np.where(SAME, 1, p[0]), p[1:])),
    "ar1": (2, lambda p: p[0] * p[1] ** LAG),
    "arh1": (6, lambda p: scaled(p[0] ** LAG, p[1:])),
    "arma11": (3, lambda p: p[0] * np.where(SAME, 1, p[1] * p[2] ** np.abs(LAG - 1))),
    "toep": (5, lambda p: p[LAG]),
    "toeph": (9, lambda p: scaled(np.append(1, p[:4])[LAG], p[4:])),
    "hf": (6, lambda p: np.add.outer(p[1:], p[1:]) / 2 - p[0] * ~SAME),
    "ante1": (9, lambda p: scaled(antedependent(p[:4]), p[4:])),
    "sppow": (2, lambda p: p[0] * abs(p[1]) ** DISTANCE),
    "spexp": (2, lambda p: p[0] * np.exp(-DISTANCE / abs(p[1]))),
    "spgau": (2, lambda p: p[0] * np.exp(-((DISTANCE / p[1]) ** 2))),
    "spsph": (2, lambda p: p[0] * spherical(DISTANCE / (4 * abs(p[1])))),
    "matern": (2, lambda p: p[0] * (1 + DISTANCE / abs(p[1])) * np.exp(-DISTANCE / abs(p[1]))),
    "fa": (10, lambda p: np.outer(p[:5], p[:5]) + np.diag(p[5:])),
    "rr": (5, lambda p: np.outer(p, p)),
    "un": (15, unstructured),
}
STRUCTURES = {f"{name}(t | s)": family for name, family in FAMILIES.items()} | {
    "toep(t | s, bands=2)": (2, lambda p: np.append(p, [0, 0, 0])[LAG]),
    "toep(t | s, bands=3)": (3, lambda p: np.append(p, [0, 0])[LAG]),
    "toeph(t | s, bands=2)": (6, lambda p: scaled(np.array([1, p[0], 0, 0, 0])[LAG], p[1:])),
    "un(t | s, bands=2)": (9, lambda p: np.diag(p[:5]) + np.diag(p[5:], 1) + np.diag(p[5:], -1)),
}


def can_reproduce(large, small):
    """Whether `large` has a matrix equal to one of `small` that is drawn at random."""
    rng = np.random.default_rng(0)
    (count, matrix), (own_count, own_matrix) = STRUCTURES[large], STRUCTURES[small]
    target = own_matrix(rng.uniform(0.3, 0.9, own_count))
    start = np.full(count, 0.5)
    _, _, found, *_ = optimize.leastsq(
        lambda p: (matrix(p) - target).ravel(), start, full_output=True
    )
    return bool(np.abs(found["fvec"]).max() < 1e-5)


def is_held_within(small, large):
    return is_within(parse_residual(small), parse_residual(large))


def test_every_structure_is_tried():
    assert set(FAMILIES) == set(km._core.structure_names())


@pytest.mark.parametrize("small", STRUCTURES)
def test_a_structure_is_within_just_those_that_can_reproduce_it(small):
    larger = [each for each in STRUCTURES if STRUCTURES[each][0] > STRUCTURES[small][0]]
    expected = [each for each in larger if can_reproduce(each, small)]
    if small == "toep(t | s, bands=2)":
        expected.remove("arma11(t | s)")  # which it is at rho = 0, but no test is offered
    if small in ("cs(t | s)", "csh(t | s)"):
        expected.remove("fa(t | s)")  # which has no negative correlation among all the levels
    if small == "rr(t | s)":  # the others need loadings of one sign, or a correlation of 1
        expected = [each for each in expected if each in ("fa(t | s)", "un(t | s)")]
    assert [each for each in larger if is_held_within(small, each)] == expected


@pytest.mark.parametrize(
    ("small", "large", "nested"),
    [
        ("ar1(t | s)", "ar1(t | s, by=arm)", True),
        ("ar1(t | s, by=arm)", "un(t | s)", False),
        ("vc(by=arm)", "cs(t | s, by=arm)", True),
        ("vc(by=arm)", "un(t | s, by=sex)", False),
        ("ar1(t | s)", "un(t | other)", False),
        ("ar1(t | s)", "un(other | s)", False),
        ("diag(t | s)", "un(t | s, bands=1)", True),
        ("sppow(x + y | s)", "ante1(x + y | s)", False),
        ("un(a | s) @ ar1(t | s)", "un(a | s) @ toep(t | s)", True),
        ("un(a | s) @ ar1(t | s)", "cs(a | s) @ un(t | s)", False),
        ("un(a | s) @ ar1(t | s)", "un(a | s)", False),
    ],
)
def test_subjects_times_groups_and_products_must_agree(small, large, nested):
    assert is_held_within(small, large) == nested


def test_a_table_tests_each_structure_in_the_largest_that_holds_it():
    cs, ar1, arh1, ante1 = (f"{name}(visit | id)" for name in ("cs", "ar1", "arh1", "ante1"))
    table = km.compare_structures("y ~ arm", longitudinal(), [cs, ar1, arh1, ante1])
    assert list(table.against) == ["", ante1, ante1, ""]
    chi2 = table.deviance[[ar1, arh1]] - table.deviance[ante1]
    np.testing.assert_allclose(table.p, [np.nan, *stats.chi2.sf(chi2, [5, 2]), np.nan])
