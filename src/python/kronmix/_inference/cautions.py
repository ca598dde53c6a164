"""What the user must be told about a fit, in the terms of their model."""

import numpy as np

from kronmix._errors import ConvergenceWarning, IdentifiabilityWarning, SingularFitWarning
from kronmix._inference.results import Results
from kronmix._messages import listed
from kronmix._types import Flags


def cautions(results: Results) -> list[tuple[str, type[Warning]]]:
    """Return each warning's message and category."""
    core = results.core
    found: list[tuple[str, type[Warning]]] = []
    if core.unremarkable:  # one call for all the tests below: a new one must be added to it too
        return found
    if not core.converged:
        message = (
            f"the search stopped after {core.iterations} steps, short of an optimum: "
            f"{core.stop_reason}. Do not rely on the estimates; try a simpler covariance model."
        )
        found.append((message, ConvergenceWarning))
    if core.singular:
        found.append((_boundary(results), SingularFitWarning))
    if core.indefinite:
        terms = listed([results.design.random[k].name for k in core.indefinite])
        message = f"the estimated variance of {terms} is negative, and is reported as it is."
        if any(len(results.design.random[k].effects) > 1 for k in core.indefinite):
            message = f"the estimated G of {terms} has a negative eigenvalue, and is left as it is."
        found.append((message, SingularFitWarning))
    if core.truncated:
        message = (
            "the negative estimates make V indefinite, so the fixed effects, their tests, the "
            "predictions and the deviance take them as 0."
        )
        found.append((message, SingularFitWarning))
    if np.count_nonzero(core.unidentified):
        message = (
            f"the data cannot identify {_named(results, core.unidentified)}: other values fit as "
            "well, so those shown are arbitrary. Drop a term, or choose a simpler structure."
        )
        found.append((message, IdentifiabilityWarning))
    return found


def _boundary(results: Results) -> str:
    core, design = results.core, results.design
    zero = core.on_bound & (core.parameters == 0)
    reasons = [
        f"{_named(results, flags)} {'is' if flags.sum() == 1 else 'are'} {where}"
        for flags, where in ((zero, "0"), (core.on_bound & ~zero, "on a bound"))
        if flags.any()
    ]
    for term, group, rank in core.deficient:
        residual = design.residual.names[group] if design.residual else "Residual"
        name = design.random[term].name if term >= 0 else residual
        reasons.append(f"the covariance matrix of {name!r} has rank {rank}")
    return (
        f"the fit is singular: {'; '.join(reasons) or 'a covariance matrix is not of full rank'}. "
        "This is a valid optimum on the boundary; a simpler model may fit as well."
    )


def _named(results: Results, flags: Flags) -> str:
    names = results.design.parameter_names
    return listed([names[i] for i in np.flatnonzero(flags)], 8)
