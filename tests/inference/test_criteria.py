"""The information criteria, against the formulas in the manual of SAS PROC MIXED."""

from math import log

import numpy as np
import pytest

import kronmix as km
from layouts import longitudinal

DATA = longitudinal(subjects=10, visits=4).assign(
    site=lambda d: d.id % 5, flat=lambda d: d.y - d.groupby("id").y.transform("mean")
)
AR1 = {"residual": "ar1(visit | id)"}

# The model, and by hand: the parameters that count, the sample size, and the subjects.
CASES = {
    "reml": ("y ~ arm + (1|id)", {}, "sas", 2, 38, 10),
    "ml": ("y ~ arm + (1|id)", {"method": "ml"}, "sas", 4, 40, 10),
    "no subjects": ("y ~ arm", {}, "sas", 1, 38, 38),
    "no subjects, ml": ("y ~ arm", {"method": "ml"}, "sas", 3, 40, 40),
    "the first term": (
        "y ~ arm + (1|site) + (1|id)",
        {"bounded": False},
        "sas",
        3,
        38,
        5,
    ),
    "the residual's subjects": ("y ~ arm + (1|site)", {"bounded": False, **AR1}, "sas", 3, 38, 10),
    "a variance at 0": ("flat ~ arm + (1|id)", {}, "sas", 1, 38, 10),
    "lme4": ("y ~ arm + (1|id)", {}, "lme4", 4, 40, 40),
    "lme4, a variance at 0": ("flat ~ arm + (1|id)", {}, "lme4", 4, 40, 40),
}


def penalties(d, n, m):
    return {
        "aic": 2 * d,
        "aicc": 2 * d * n / (n - d - 1),
        "bic": d * log(m),
        "hqic": 2 * d * log(log(m)),
        "caic": d * (log(m) + 1),
    }


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
@pytest.mark.parametrize("case", CASES)
def test_each_criterion_adds_its_penalty_to_the_deviance(case):
    formula, options, convention, *counts = CASES[case]
    fit = km.lmm(formula, DATA, **options)
    assert dict(fit.criteria(convention) - fit.deviance) == pytest.approx(penalties(*counts))


def test_aicc_takes_a_sample_of_at_least_two_more_than_the_parameters():
    fit = km.lm("y ~ x", {"y": [1.0, 3, 2, 5], "x": np.arange(4.0)}, method="ml")
    assert fit.criteria()["aicc"] - fit.deviance == pytest.approx(penalties(3, 5, 4)["aicc"])
