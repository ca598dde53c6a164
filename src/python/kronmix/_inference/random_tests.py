"""Likelihood-ratio tests of the random terms, each by refitting the same rows without it."""

import pandas as pd

from kronmix import _core
from kronmix._design.random_terms import RandomTerm
from kronmix._errors import ConvergenceWarning, ModelError
from kronmix._inference.likelihood import chi_square_test, require_likelihood
from kronmix._messages import warn
from kronmix._results.results import Results
from kronmix._results.tables import ordered_index

_WHOLE_TERM = "(all)"


def random_term_tests(results: Results) -> pd.DataFrame:
    """Test each term and, where one has several effects with their own variances, each of those."""
    require_likelihood(results)
    design = results.design
    if not design.random:
        raise ModelError("this model has no random terms to test")
    if not results.core.converged:
        warn("the fit has not converged, so these tests are too timid", ConvergenceWarning)
    labels, rows = [], []
    for k, term in enumerate(design.random):
        for effect, name in _tested_parts(term):
            labels.append((term.name, name))
            reduced = _without(results, k, effect)
            if not reduced.converged:
                message = (
                    f"the fit without {term.name} {name} did not converge: its test is too bold"
                )
                warn(message, ConvergenceWarning)
            added = len(design.parameters) - len(reduced.parameters)
            mixture = results.settings.keeps_bounds and (effect is not None or added == 1)
            test = chi_square_test(reduced.deviance - results.core.deviance, added, mixture)
            rows.append({"deviance": reduced.deviance, **test._asdict()})
    return pd.DataFrame(rows, ordered_index(list(zip(*labels, strict=True)), ["group", "term"]))


def _tested_parts(term: RandomTerm) -> list[tuple[int | None, str]]:
    """Return the place and name of each effect to leave out. None stands for the whole term."""
    if len(term.effects) == 1:
        return [(None, term.effects[0])]
    if term.spec.kind.unstructured or term.spec.has_independent_effects:
        return [(None, _WHOLE_TERM), *enumerate(term.effects)]
    return [(None, _WHOLE_TERM)]


def _without(results: Results, dropped: int, effect: int | None) -> _core.Fit:
    """Refit without one effect of a term, or without all of it."""
    design = results.design
    terms = [
        term.to_core(design.frame, effect if k == dropped else None)
        for k, term in enumerate(design.random)
        if k != dropped or effect is not None
    ]
    residual = design.residual.core if design.residual else None
    model = _core.Model(design.n_rows, design.core_fixed_terms(), terms, residual, design.weights)
    method = "ml" if results.settings.method == "ml" else "reml"
    options = _core.Options(method, bool(results.settings.bounded))
    return model.fit(results.adjusted_response, options)
