"""Linear mixed models with SAS's answers, on a fast C++ core."""

from kronmix import _cpu  # noqa: F401  (must come before anything that loads the core)

# isort: split
from kronmix import datasets, genetics, linalg
from kronmix._ancova import Ancova, ancova
from kronmix._comparison import compare, compare_methods, compare_structures
from kronmix._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    IdentifiabilityWarning,
    KronmixError,
    KronmixWarning,
    LimitError,
    ModelError,
    NotEstimableError,
    SingularFitWarning,
)
from kronmix._fit import Fit, LinearFit
from kronmix._inference.means import Means
from kronmix._io import read_table
from kronmix._model import Model, lm, lmm
from kronmix._report.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "Ancova",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "FormulaError",
    "IdentifiabilityWarning",
    "KronmixError",
    "KronmixWarning",
    "LimitError",
    "LinearFit",
    "Means",
    "Model",
    "ModelError",
    "NotEstimableError",
    "SingularFitWarning",
    "Summary",
    "ancova",
    "compare",
    "compare_methods",
    "compare_structures",
    "datasets",
    "genetics",
    "linalg",
    "lm",
    "lmm",
    "read_table",
]
