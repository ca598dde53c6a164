"""The response and the covariates of a scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kronmix._errors import DataError, DataWarning, FormulaError, IdentifiabilityWarning, ModelError
from kronmix._formula.syntax import parse_formula
from kronmix._kinship.labels import Positions
from kronmix._messages import warn
from kronmix._model import Model
from kronmix._types import Floats

_VANISHED = 1e-10  # of a column's length


@dataclass(frozen=True)
class FixedPart:
    """The rows of the data that are complete, with their response and covariates."""

    rows: Positions
    response: Floats
    covariates: Floats
    names: list[str]

    def orthonormal(self, chosen: Positions) -> Floats:
        """Return a basis for the covariates of these rows, then the response's residual."""
        response = self.response[chosen]
        _point_out_missing_code(response)
        basis = np.empty((len(chosen), len(self.names) + 1), order="F")
        rank, aliased = 0, []
        for name, values in zip(self.names, self.covariates[chosen].T, strict=True):
            rest = _residual(values, basis[:, :rank])
            if np.linalg.norm(rest) > _VANISHED * np.linalg.norm(values):
                basis[:, rank] = rest / np.linalg.norm(rest)
                rank += 1
            else:
                aliased.append(name)
        if len(chosen) < rank + 3:
            raise ModelError(
                f"only {len(chosen)} individual(s) have a phenotype, genotypes and a kinship: too "
                "few for the covariates, a SNP and two variances"
            )
        if aliased:
            warn(
                f"among the individuals analysed, {', '.join(aliased)} can be made from the other "
                "covariates, and was left out",
                IdentifiabilityWarning,
            )
        basis[:, rank] = _residual(response, basis[:, :rank])
        if np.linalg.norm(basis[:, rank]) <= 1e-13 * np.linalg.norm(response):
            raise DataError(
                "among the individuals analysed the response is constant, or the covariates fit "
                "it exactly, so nothing is left for a SNP to explain"
            )
        return basis[:, : rank + 1]


def fixed_part(formula: str, data: Any, factors: Sequence[str]) -> FixedPart:
    """Evaluate the formula."""
    if parse_formula(formula).random:
        raise FormulaError(
            "a scan's formula has only fixed terms, such as 'sbp ~ age + sex'. The kinship's "
            "random term is added for you."
        )
    model = Model(formula, data, factors=factors)
    return FixedPart(model.rows, model.endog, model.exog, model.exog_names)


def _residual(values: Floats, basis: Floats) -> Floats:
    for _ in range(2):  # the second pass removes what rounding left of the first
        values = values - basis @ (basis.T @ values)
    return values


def _point_out_missing_code(response: Floats) -> None:
    coded, others = response == -9, response[response != -9]
    if coded.any() and len(others) > 1 and others.min() > -9 + others.std():
        warn(
            f"the response is -9 for {coded.sum():,} individual(s), far below all other values. "
            "It was taken as a number; if it means missing, replace it with NaN.",
            DataWarning,
        )
