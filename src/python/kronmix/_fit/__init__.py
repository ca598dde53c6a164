"""A fitted model: the front through which users reach all inference, by topic."""

from kronmix._fit.fit import Fit, LinearFit

__all__ = ["Fit", "LinearFit"]
