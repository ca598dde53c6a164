"""A model's terms, and the core's analysis of them."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from itertools import accumulate

import numpy as np

from kronmix import _core, _limits
from kronmix._design.cells import Cells, CellStore
from kronmix._design.doubts import doubts, residual_advice
from kronmix._design.random_terms import RandomTerm, build_random_terms
from kronmix._design.residual import ResidualTerm
from kronmix._design.terms import Term
from kronmix._errors import DataError, FormulaError, IdentifiabilityWarning, ModelError
from kronmix._formula.syntax import Formula, ResidualSpec
from kronmix._frame.frame import Frame
from kronmix._messages import listed, unknown, warn
from kronmix._types import Floats

_LARGEST = 1e55


class Design:
    """All of a model but its response: what the core was told, and the labels that go with it."""

    def __init__(self, formula: Formula, residual: ResidualSpec | None, frame: Frame) -> None:
        self.formula, self.frame = formula, frame
        self.n_rows = frame.n_rows
        self.store = store = CellStore(frame.factors)
        self.fixed: list[Term] = []
        self.n_columns = 0
        for variables in formula.fixed:
            term = Term(variables, frame, store, self.n_columns)
            self.fixed.append(term)
            self.n_columns = term.stop
        if self.n_columns > _limits.FIXED_COLUMNS:
            self._refuse_width()
        self.random = build_random_terms(formula.random, frame, store)
        self.residual = ResidualTerm(residual, frame, store) if residual else None
        self.weights = None if frame.weights is None else frame.numbers(frame.weights)
        try:
            self.core = _core.Model(
                self.n_rows,
                self.core_fixed_terms(),
                [term.to_core(frame) for term in self.random],
                self.residual.core if self.residual else None,
                self.weights,
            )
        except ValueError:
            for covariate in frame.covariates.values():
                refuse_huge(covariate.columns, covariate.name)
            raise
        self.rank = self.core.rank

    def core_fixed_terms(self) -> list[_core.FixedTerm]:
        """Describe the fixed terms to the core."""
        return [
            _core.FixedTerm(
                term.cells.codes if term.cells else None,
                term.n_cells,
                term.products(self.frame.covariates),
            )
            for term in self.fixed
        ]

    def check(self) -> None:
        """Refuse a design that cannot be fitted, and warn of what may not be meant."""
        if self.n_rows <= self.rank:
            raise ModelError(
                f"the {self.rank:,} fixed effects use up all {self.n_rows:,} rows, and leave none "
                "for the residual variance. Drop a term, such as the highest interaction."
            )
        if self.residual or any(len(term.effects) > 2 for term in self.random):
            self._refuse_excess_parameters()
        if self.residual is None and self.weights is None:
            for term in self.random:
                _refuse_row_effects(term, self.n_rows)
        for doubt in doubts(self):
            self.frame.add_doubt(doubt)
        if self.rank < self.n_columns and (aliased := self._aliased()):
            note = (
                f"{listed(aliased)} cannot be told from the terms before, and "
                f"{'gets' if len(aliased) == 1 else 'get'} no estimate."
            )
            self.frame.notes.append(note)
            warn(note, IdentifiabilityWarning)

    def without_offset(self, response: Floats) -> Floats:
        """Return what the core is to fit."""
        if not self.formula.offsets:
            return response
        return response - self.frame.total(self.formula.offsets)

    @property
    def is_linear_model(self) -> bool:
        """Whether the only covariance parameter is the residual variance."""
        return not self.random and self.residual is None

    @property
    def subjects(self) -> Cells | None:
        """The subjects of the residual structure, or else the levels of the first random term."""
        if self.residual and self.residual.subjects:
            return self.residual.subjects
        return next((term.grouping for term in self.random if not term.is_matrix), None)

    @property
    def independent_subjects(self) -> Cells | None:
        """The subjects, told apart by any group of `by=` across which nothing is correlated."""
        subjects = self.subjects
        parts = [(term.spec.group, term.spec.by) for term in self.random]
        if self.residual and not self.residual.independent:
            parts.append((self.residual.spec.subject, self.residual.spec.by))
        splits = [
            name
            for _, by in parts
            for name in by
            if all(name in group + others for group, others in parts)
        ]
        if subjects is None or not splits:
            return subjects
        names = [*splits, *(each.name for each in subjects.factors)]
        return self.store[tuple(dict.fromkeys(names))]

    @cached_property
    def column_names(self) -> list[str]:
        """The names of the columns of the every-level X."""
        return [name for term in self.fixed for name in term.every_level_labels(self.frame)]

    @cached_property
    def random_starts(self) -> list[int]:
        """Where each random term's effects start after the fixed ones, and where the last end."""
        sizes = [term.n_levels * len(term.effects) for term in self.random]
        return list(accumulate(sizes, initial=self.n_columns))

    @cached_property
    def parameters(self) -> list[_core.Parameter]:
        """The covariance parameters, as the core describes them."""
        return self.core.parameters

    @cached_property
    def parameter_labels(self) -> list[tuple[str, str]]:
        """The group and name of each covariance parameter."""
        residual = self.residual
        places = [[""]]
        if residual:
            places = [cells.labels() if cells else [""] for cells in residual.positions]
        labels = []
        for each in self.parameters:
            if each.term >= 0:
                group, positions = self.random[each.term].name, self.random[each.term].effects
            else:
                group = residual.names[each.group] if residual else "Residual"
                positions = places[each.factor]
            name = each.name
            if "{" in name:
                name = name.format(positions[each.first], positions[each.second])
            labels.append((group, name))
        if residual is None:
            return labels
        # The factors of a product may each have a rho, which their variables then tell apart.
        counts = Counter(labels)
        for k, (group, name) in enumerate(labels):
            if counts[group, name] > 1:
                variables = residual.spec.factors[self.parameters[k].factor].variables
                labels[k] = group, f"{name}[{':'.join(variables)}]"
        return labels

    @property
    def factors_with_own_variances(self) -> list[int]:
        """The places in the residual's product of the structures with a variance for each level."""
        own = (each for each in self.parameters if each.term < 0 and each.name.startswith("var("))
        return sorted({each.factor for each in own})

    @property
    def parameter_names(self) -> list[str]:
        """The group and name of each covariance parameter, as one string."""
        return [" ".join(label) for label in self.parameter_labels]

    @property
    def tested_terms(self) -> list[Term]:
        """The fixed terms other than the intercept."""
        return [term for term in self.fixed if term.variables]

    def term(self, name: str) -> Term:
        """Return a fixed term. Its variables may be in any order, and `a` stands for `C(a)`."""
        wanted = [set(self.frame.names_for(part.strip(" `"))) for part in str(name).split(":")]
        for term in self.fixed:
            if name == term.name:
                return term
        for term in self.fixed:
            if len(wanted) == len(term.variables) and all(
                any(variable in names for names in wanted) for variable in term.variables
            ):
                return term
        raise FormulaError(unknown("fixed term", name, (term.name for term in self.fixed)))

    def dense_columns(self) -> Floats:
        """Return the independent columns of the every-level X."""
        _limits.check_limit(self.n_rows * self.rank, _limits.DENSE_ENTRIES, "values in a dense X")
        matrix = np.empty((self.n_rows, self.rank), order="F")
        independent = self.core.independent
        for term in self.fixed:
            products = term.products(self.frame.covariates)
            for place in np.flatnonzero((independent >= term.start) & (independent < term.stop)):
                cell, covariate = divmod(independent[place] - term.start, term.width)
                matrix[:, place] = products[covariate] if products else 1.0
                if term.cells:
                    matrix[term.cells.codes != cell, place] = 0.0
        return matrix

    def _refuse_excess_parameters(self) -> None:
        left = self.n_rows - self.rank
        if len(self.parameters) > left:
            widest, count = Counter(group for group, _ in self.parameter_labels).most_common(1)[0]
            raise ModelError(
                f"the model has {len(self.parameters):,} covariance parameters, {count:,} of them "
                f"in {widest!r}, but the fixed effects leave only {left:,} degrees of freedom. "
                f"{residual_advice(self) or 'Choose a simpler structure.'}"
            )

    def _refuse_width(self) -> None:
        widest = max(self.fixed, key=lambda term: term.stop - term.start)
        _limits.check_limit(
            self.n_columns,
            _limits.FIXED_COLUMNS,
            "columns of fixed effects",
            f"{widest.name} alone has {widest.stop - widest.start:,}. A factor with that many "
            "levels belongs in a random term, as in (1|id).",
        )

    def _aliased(self) -> list[str]:
        """Name the covariates, and the whole terms, that earlier terms span."""
        kept = set(self.core.independent.tolist())
        names = []
        for term in self.fixed:
            columns = range(term.start, term.stop)
            if not term.factors:
                names += [self.column_names[j] for j in columns if j not in kept]
            elif kept.isdisjoint(columns):
                names.append(term.name)
        return names


def _refuse_row_effects(term: RandomTerm, n_rows: int) -> None:
    is_plain_intercept = term.spec.effects == ((),) and not (term.relationship or term.by)
    if is_plain_intercept and term.grouping.size == n_rows:
        raise ModelError(
            f"the grouping factor {term.name!r} has a level for each of the {n_rows:,} rows, so "
            "its variance cannot be told from the residual's. Drop the random term."
        )


def refuse_huge(columns: list[Floats], name: str) -> None:
    """Name a column that the core has refused, if its size is the cause."""
    largest = max(float(np.abs(column).max()) for column in columns)
    if largest > _LARGEST:
        raise DataError(
            f"{name!r} reaches {largest:g}, too large to work with. Rescale it."
        ) from None


def check_response(values: Floats, name: str) -> None:
    """Refuse a response with no variation, or so little that its fourth power would vanish."""
    spread = float(values.max()) - float(values.min())
    if spread == 0:
        raise DataError(
            f"the response {name!r} is {values[0]:g} in every row: there is nothing to fit"
        )
    if spread < 1 / _LARGEST:
        raise DataError(f"the response {name!r} varies by only {spread:g}. Rescale it.")
