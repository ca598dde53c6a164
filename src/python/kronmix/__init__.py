"""Linear mixed models with SAS's answers, on a fast C++ core."""

from kronmix import _cpu  # noqa: F401  (must come before anything that loads the core)

# isort: split
from kronmix import genetics, linalg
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
from kronmix._io import read_table

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "IdentifiabilityWarning",
    "KronmixError",
    "KronmixWarning",
    "LimitError",
    "ModelError",
    "NotEstimableError",
    "SingularFitWarning",
    "genetics",
    "linalg",
    "read_table",
]
