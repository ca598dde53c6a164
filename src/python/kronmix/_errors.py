"""Every error and warning that kronmix raises."""


class KronmixError(Exception):
    """The base of every kronmix error."""


class FormulaError(KronmixError, ValueError):
    """A formula or structure is malformed, or names something that does not exist."""


class DataError(KronmixError, ValueError):
    """The data, or a file, cannot be used as given."""


class ModelError(KronmixError, ValueError):
    """The model cannot be fitted, or the question answered, as asked."""


class LimitError(ModelError):
    """The job would pass a stated limit on size or memory."""


class NotEstimableError(KronmixError, ValueError):
    """A linear function of the parameters has no unique estimate in this design."""


class KronmixWarning(UserWarning):
    """The base of every kronmix warning."""


class ConvergenceWarning(KronmixWarning):
    """The search stopped before it reached an optimum."""


class SingularFitWarning(KronmixWarning):
    """The optimum is on the boundary, or a variance estimate is negative."""


class IdentifiabilityWarning(KronmixWarning):
    """The data cannot tell some parameters apart."""


class DataWarning(KronmixWarning):
    """Something in the data or the formula is probably not what was meant."""
