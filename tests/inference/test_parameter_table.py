"""The Wald tests and limits of covariance parameters, as SAS's COVTEST and CL define them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km
from layouts import unbalanced


@pytest.mark.parametrize(
    ("formula", "bounded", "one_sided"),
    [
        ("y ~ x + (x|g)", True, ["var(Intercept)", "var(x)", "var"]),
        ("y ~ x + (1|g)", False, ["var"]),
    ],
)
def test_only_a_variance_that_cannot_be_negative_is_one_sided(formula, bounded, one_sided):
    fit = km.lmm(formula, unbalanced(), bounded=bounded)
    table = fit.variance_components(level=0.9).droplevel("group")
    assert set(one_sided) < set(table.index)
    for name, row in table.iterrows():
        z = row.estimate / row.se
        if name in one_sided:
            p, df = stats.norm.sf(z), 2 * z**2
            limits = df * row.estimate / stats.chi2.ppf([0.95, 0.05], df)
        else:
            p, limits = 2 * stats.norm.sf(abs(z)), stats.norm.interval(0.9, row.estimate, row.se)
        assert_allclose(row[["z", "p", "lower", "upper"]], np.r_[z, p, limits])
