"""Small designs with known truths."""

import numpy as np

import kronmix as km

PLOTS = {"whole_plot": 1.0, "Residual": 1.0}


def split_plot(replicates=3):
    return km.design.split_plot({"A": 3}, {"B": 4}, replicates=replicates, seed=1)


def unbalanced_split_plot():
    """Nine whole plots, of which six have lost one or two of their four runs."""
    plan = split_plot()
    return km.Model.planned(plan.formula, plan.runs.drop([0, 1, 6, 13, 14, 19, 24, 33]))


def growth(subjects=12, visits=4):
    subject, time = np.indices((subjects, visits)).reshape(2, -1)
    return {"subject": subject, "time": time, "arm": np.array(["a", "b"])[subject % 2]}


def ingots(**options):
    return km.lmm("pressure ~ metal + (1|ingot)", km.datasets.load("ingots"), **options)
