"""Which residual structures are special cases of which."""

from kronmix._formula.syntax import ResidualFactor, ResidualSpec

# The structures of which each one is a special case, besides un.
_SPECIAL_CASE_OF = {
    "diag": ("csh", "arh1", "toeph", "ante1"),
    "cs": ("csh", "hf", "arma11", "toep", "toeph"),
    "csh": ("toeph",),
    "ar1": ("arh1", "arma11", "toep", "toeph", "ante1"),
    "arh1": ("toeph", "ante1"),
    "arma11": ("toep", "toeph"),
    "toep": ("toeph",),
    "sppow": ("ante1",),
    "spexp": ("ante1",),
}


def is_within(small: ResidualSpec, large: ResidualSpec) -> bool:
    """Return whether one structure is known to be a special case of another."""
    if not set(small.by) <= set(large.by):
        return False
    if [factor.structure for factor in small.factors] == ["vc"]:
        return True
    return (
        small.subject == large.subject
        and len(small.factors) == len(large.factors)
        and all(map(_factor_is_within, small.factors, large.factors))
    )


def _factor_is_within(small: ResidualFactor, large: ResidualFactor) -> bool:
    if small.variables != large.variables and small.variables:
        return False
    bands = 1 if small.structure in ("vc", "diag") else small.bands
    if large.bands and not 0 < bands <= large.bands:
        return False
    if large.structure == "ante1" and len(small.variables) > 1:
        return False
    wider = (small.structure, "un", *_SPECIAL_CASE_OF.get(small.structure, ()))
    return small.structure == "vc" or large.structure in wider
