"""The G side: random terms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse

from kronmix import _core, _limits
from kronmix._design.cells import Cells, CellStore
from kronmix._design.contrasts import Block, code_terms
from kronmix._design.structures import build_structure, structure_over
from kronmix._design.terms import Term
from kronmix._errors import DataError, FormulaError, ModelError
from kronmix._formula.syntax import Names, RandomSpec, traits
from kronmix._frame.frame import Frame, Loading
from kronmix._messages import unknown
from kronmix._options import read_flag
from kronmix._table.variables import as_factor
from kronmix._types import Codes, Floats, Indices, Labels

_ONE_VARIANCE = _core.Structure("diag", 1)


@dataclass(slots=True)
class RandomTerm:
    """One covariance matrix among some effects, drawn anew for each level of a grouping."""

    name: str
    spec: RandomSpec
    grouping: Cells
    loading: Loading | None
    structure: _core.Structure
    effects: list[str]
    blocks: list[Block]  # the effects; without any, the indicators of `positions` or an intercept
    positions: Cells | None = None
    by: tuple[Cells, int] | None = None  # the one group of rows that the term acts on

    @property
    def codes(self) -> Codes:
        """Each row's level."""
        return self.loading.codes if self.loading else self.grouping.codes

    @property
    def n_levels(self) -> int:
        """The number of levels that the core knows."""
        return self.loading.root.shape[0] if self.loading else self.grouping.size

    @property
    def is_matrix(self) -> bool:
        """Whether the term is a general Z, in which a row has no one level."""
        return self.loading is not None and self.loading.mean_variance is None

    def shown_levels(self) -> tuple[Indices, Labels]:
        """Return the levels whose effects are reported, and their labels."""
        if self.loading:
            return np.arange(len(self.loading.levels)), self.loading.levels.astype(str)
        levels = np.arange(self.n_levels)
        if self.by:
            levels = np.unique(self.codes[self.by[0].codes == self.by[1]]).astype(np.intp)
        return levels, pd.Index(self.grouping.labels())[levels]

    def covariates(self, frame: Frame) -> list[Floats | None]:
        """Return each effect's column on the rows of `frame`. None stands for ones."""
        if not (self.blocks or self.positions):
            return [None]
        levels = {name: factor.codes for name, factor in frame.factors.items()}
        columns: list[Floats | None] = []
        if self.positions:
            place = self.positions.locate(levels)
            columns += [(place == i).astype(np.float64) for i in range(self.positions.size)]
        columns += block_columns(self.blocks, frame)
        if self.by:
            inside = (self.by[0].locate(levels) == self.by[1]).astype(np.float64)
            return [inside if column is None else inside * column for column in columns]
        return columns

    def to_core(self, frame: Frame, without: int | None = None) -> _core.RandomTerm:
        """Describe the term to the core, or an un or diag term without one of its effects."""
        covariates, structure = self.covariates(frame), self.structure
        if without is not None:
            del covariates[without]
            structure = _core.Structure(self.spec.structure or "un", len(covariates))
        root = sparse_rows(self.loading.root) if self.loading else None
        return _core.RandomTerm(self.codes, self.n_levels, covariates, structure, root)


def block_columns(blocks: Iterable[Block], frame: Frame) -> Iterator[Floats | None]:
    """Yield each coded column on the rows of `frame`. None stands for ones."""
    levels = {name: factor.codes for name, factor in frame.factors.items()}
    for block in blocks:
        products: Sequence[Floats | None] = block.term.products(frame.covariates) or [None]
        if not block.weights:
            yield from products
            continue
        for coded in block.values(levels, frame.n_rows).T:
            yield from (coded.copy() if each is None else coded * each for each in products)


def chosen_terms(terms: Sequence[RandomTerm], random: object) -> list[int]:
    """Return the places of the terms that `random=` asks for: all, none, or some by name."""
    if not isinstance(random, Iterable):
        return list(range(len(terms))) if read_flag("random", random) else []
    chosen: set[int] = set()
    for name in [random] if isinstance(random, str) else random:
        variables = {part.strip(" `") for part in str(name).split(":")}
        places = [
            k
            for k, term in enumerate(terms)
            if name == term.name or variables == {*term.spec.group}
        ]
        if not places:
            groups = dict.fromkeys(term.name for term in terms)
            raise FormulaError(
                f"random= takes True, False or names: {unknown('random term', name, groups)}"
            )
        chosen.update(places)
    return sorted(chosen)


def sparse_rows(matrix: scipy.sparse.csr_array[np.float64]) -> tuple[Codes, Codes, Floats, int]:
    """Return a sparse matrix in the form that the core takes."""
    matrix.sum_duplicates()
    pointers, columns = (np.asarray(each, np.int32) for each in (matrix.indptr, matrix.indices))
    return pointers, columns, np.asarray(matrix.data, np.float64), matrix.shape[1]


def by_label(cells: Cells) -> list[str]:
    """Return a suffix for each group of `by=`, as in "[arm=B]"."""
    _limits.check_limit(cells.size, _limits.STRUCTURE_GROUPS, "groups in by=")
    variables = ":".join(factor.name for factor in cells.factors)
    return [f"[{variables}={label}]" for label in cells.labels()]


def build_random_terms(
    specs: Sequence[RandomSpec], frame: Frame, store: CellStore
) -> list[RandomTerm]:
    """Build the terms, one for each group where there is a `by=`."""
    terms: list[RandomTerm] = []
    names = {"Residual"}
    for spec in specs:
        whole = _build(spec, frame, store)
        for term in _split_by_group(whole, frame, store[spec.by]) if spec.by else (whole,):
            if term.name in names:
                _rename_apart(term, terms)
            names.add(term.name)
            terms.append(term)
    return terms


def _rename_apart(term: RandomTerm, earlier: list[RandomTerm]) -> None:
    """Let terms of one grouping share its name, unless their labels would then collide."""
    name, copies = term.name, 0
    while term.name == "Residual" or any(_collide(term, other) for other in earlier):
        copies += 1
        term.name = f"{name}.{copies}"


def _collide(term: RandomTerm, other: RandomTerm) -> bool:
    if term.name != other.name:
        return False
    named_by_effect = {term.spec.structure, other.spec.structure} <= {"", "un", "diag"}
    return not named_by_effect or not set(term.effects).isdisjoint(other.effects)


def _split_by_group(term: RandomTerm, frame: Frame, groups: Cells) -> Iterator[RandomTerm]:
    _check_size(len(term.effects), term.name, frame, groups.size)
    for group, suffix in enumerate(by_label(groups)):
        yield replace(term, name=term.name + suffix, by=(groups, group))


def _build(spec: RandomSpec, frame: Frame, store: CellStore) -> RandomTerm:
    name, grouping = ":".join(spec.group), store[spec.group]
    loading = frame.loadings.get(name)
    if spec.structure and (places := _placing_variables(spec, frame)):
        for variable in places:
            if variable not in frame.factors:
                frame.factors[variable] = as_factor(variable, frame.numbers(variable))
        cells = store[places]
        _check_size(cells.size, name, frame)
        structure = structure_over(spec.structure, cells, spec.bands, frame)
        effects = [f"{':'.join(places)}[{label}]" for label in cells.labels()]
        return RandomTerm(name, spec, grouping, loading, structure, effects, [], cells)

    if spec.effects == ((),) and not (spec.structure or spec.by) and (grouping.size > 1 or loading):
        return RandomTerm(name, spec, grouping, loading, _ONE_VARIANCE, ["Intercept"], [])

    blocks = _coded_effects(spec, name, frame, store)
    effects = [label for block in blocks for label in block.labels]
    if grouping.size < 2 and loading is None and (len(effects) == 1 or not spec.structure):
        raise DataError(
            f"the grouping factor {name!r} has only one level, {grouping.label_at(0)!r}, so its "
            "variance cannot be estimated. Drop the random term."
        )
    if not effects:
        raise ModelError(f"the random term of {name!r} has no effects: its factor has one level")
    kind = spec.structure or ("un" if len(effects) > 1 else "diag")
    structure = build_structure(kind, len(effects), spec.bands, f"the random term of {name}")
    return RandomTerm(name, spec, grouping, loading, structure, effects, blocks)


def _coded_effects(spec: RandomSpec, name: str, frame: Frame, store: CellStore) -> list[Block]:
    terms = [Term(variables, frame, store) for variables in spec.effects]
    # A factor's levels span the intercept, but as independent effects they do not stand for it.
    spanned = any(term.factors and not term.covariates for term in terms)
    if spec.structure and spanned and not (spec.intercept and spec.structure == "diag"):
        terms = [term for term in terms if term.variables]
    _check_size(sum([term.stop for term in terms]), name, frame)
    return code_terms(terms, frame, "full" if spec.structure else "treatment")


def _placing_variables(spec: RandomSpec, frame: Frame) -> Names:
    """Return the variables whose levels are the positions of an ordered or spatial structure."""
    kind = traits(spec.structure, spec.bands)
    terms = [term for term in spec.effects if term]
    names = tuple(dict.fromkeys(name for term in terms for name in term))
    single = all(
        len(frame.covariates[name].columns) == 1 for name in names if name in frame.covariates
    )
    if kind.spatial and not (names and single):
        raise FormulaError(f"{spec.structure} needs coordinates: {spec.structure}(x + y | field)")
    return names if kind.spatial or (kind.ordered and len(names) == 1 and single) else ()


def _check_size(effects: int, name: str, frame: Frame, groups: int = 1) -> None:
    _limits.check_limit(
        effects,
        _limits.RANDOM_COVARIATES,
        f"effects for each level of {name}",
        "For a factor with many levels, write (1|g:f) in place of (f|g).",
    )
    entries = frame.n_rows * effects * groups
    _limits.check_limit(entries, _limits.DENSE_ENTRIES, f"values in the random term of {name}")
