"""Which residual structures are special cases of which."""

from kronmix._formula.syntax import ResidualSpec, StructureSpec


def is_within(small: ResidualSpec, large: ResidualSpec) -> bool:
    """Return whether one structure is known to be a special case of another."""
    if not set(small.by) <= set(large.by):
        return False
    if small.has_one_variance:
        return not any(factor.kind.singular for factor in large.factors)
    return (
        small.subject == large.subject
        and len(small.factors) == len(large.factors)
        and all(map(_factor_is_within, small.factors, large.factors))
    )


def _factor_is_within(small: StructureSpec, large: StructureSpec) -> bool:
    if small.variables and small.variables != large.variables:
        return False
    bands = 1 if small.kind.diagonal else small.bands
    if large.bands and not 0 < bands <= large.bands:
        return False
    if small.kind.option == large.kind.option and (
        small.rank > max(large.rank, 1) or small.nu != large.nu
    ):
        return False
    if large.kind.ordered and len(small.variables) > 1:  # places on a plane have no order
        return False
    return large.structure in (small.structure, *small.kind.special_case_of)
