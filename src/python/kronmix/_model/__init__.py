"""A model ready to be fitted, and the two calls that build and fit one."""

from kronmix._model.model import Model
from kronmix._model.shortcuts import lm, lmm

__all__ = ["Model", "lm", "lmm"]
