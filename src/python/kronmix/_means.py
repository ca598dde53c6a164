"""Marginal means, and the comparisons among them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from kronmix import _limits, _storage
from kronmix._checks.ordering import trend_scores
from kronmix._choices import ControlAdjustment, Df, PairsAdjustment
from kronmix._copies import own_copy
from kronmix._design.cells import join_labels
from kronmix._distributions import max_t
from kronmix._distributions.multiplicity import adjust_family, compact_letters
from kronmix._errors import DataWarning, FormulaError, ModelError
from kronmix._estimability.design_df import DesignDf, df_name
from kronmix._grid.axes import stated_values
from kronmix._grid.grid import Grid, Request
from kronmix._indexes import text_index
from kronmix._messages import unknown, warn
from kronmix._options import read_choice
from kronmix._plots import effects
from kronmix._report.render import Section, Sectioned
from kronmix._results.results import Results, Tester
from kronmix._results.stored import dump_results, load_results
from kronmix._results.tables import (
    ESTIMATE_COLUMNS,
    F_COLUMNS,
    as_table,
    estimate_columns,
    f_columns,
    ordered_index,
    tail_share,
)
from kronmix._table import times
from kronmix._types import Flags, Floats, Indices, Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEGREES = ("linear", "quadratic", "cubic", "quartic")
_ENTRIES_AT_ONCE = 4_000_000


class Means(Sectioned):
    """The marginal means of a term, as `Fit.means` returns them.

    Comparisons are made, and adjusted, within each level of `by`. Whatever is not estimable is
    NaN. Every method's `level` and `df` default to those given to `Fit.means`.
    """

    __module__ = "kronmix"  # so that a pickle names no private module

    def __init__(
        self,
        results: Results,
        term: str | Sequence[str],
        by: str | Sequence[str] | None,
        at: Mapping[str, Any] | None,
        weights: str,
        level: float,
        df: str | None,
    ) -> None:
        tail_share(level)
        if not isinstance(at, Mapping | None):
            raise TypeError("at must be a dict of values by variable, such as {'x': 330}")
        self._results, self._level, self._df = results, level, results.under(df).method
        stated = {name: stated_values(value) for name, value in (at or {}).items()}
        self._request = Request(_names(term), _names(by), stated, weights)
        self._lay_out()
        for doubt in self._grid.doubts:
            warn(doubt, DataWarning)

    def _lay_out(self) -> None:
        self._grid = grid = Grid(self._results.design, self._request)
        self._rule = partial(DesignDf.of_factors, factors=grid.variables)
        rows = np.arange(len(grid.functions))
        changes = sum((np.diff(factor.codes) != 0 for factor in grid.by), np.zeros(len(rows) - 1))
        self._groups = np.split(rows, np.flatnonzero(changes) + 1)

    @property
    def at(self) -> dict[str, Any]:
        """The value of each covariate at which the means are taken."""
        return {name: own_copy(value) for name, value in self._grid.at.items()}

    @property
    def table(self) -> pd.DataFrame:
        """The means: `estimate se df t p lower upper`, labelled by the factors."""
        return self._table(self._level, None)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the means with their limits, and a line for each level of any other factors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        response = self._results.design.formula.response
        across, is_covariate = self._grid.term[-1], self._grid.is_along_covariate
        return effects.means(self.table, across, is_covariate, response, ax)

    def pairs(
        self, adjust: PairsAdjustment = "tukey", *, level: float | None = None, df: Df | None = None
    ) -> pd.DataFrame:
        """Compare every two means.

        Parameters
        ----------
        adjust : {"tukey", "none", "bonferroni", "holm", "sidak", "scheffe", "fdr"}
            The adjustment of the p-values and limits. Holm and FDR get Bonferroni's limits.
        level, df : optional
            The confidence level and the df method, if not those given to `Fit.means`.

        Returns
        -------
        DataFrame
            `estimate se df t p lower upper` of the level `first` minus the level `second`.

        Examples
        --------
        >>> import kronmix as km
        >>> fit = km.lmm("pressure ~ metal + (1|ingot)", km.datasets.load("ingots"))
        >>> float(fit.means("metal").pairs().loc[("iron", "nickel"), "estimate"].round(1))
        4.8
        """
        adjust = read_choice("adjust", adjust, get_args(PairsAdjustment))
        return self._compare(self._all_pairs(), adjust, level, df)

    def versus(
        self,
        control: object,
        adjust: ControlAdjustment = "dunnett",
        *,
        level: float | None = None,
        df: Df | None = None,
    ) -> pd.DataFrame:
        """Compare each mean with that of a control.

        Parameters
        ----------
        control : object
            A level, or a cell such as "15:F".
        adjust : {"dunnett", "none", "bonferroni", "holm", "sidak", "scheffe", "fdr"}
            The adjustment of the p-values and limits. Holm and FDR get Bonferroni's limits.
        level, df : optional
            The confidence level and the df method, if not those given to `Fit.means`.

        Returns
        -------
        DataFrame
            `estimate se df t p lower upper` of each level, `first`, minus the control, `second`.
        """
        adjust = read_choice("adjust", adjust, get_args(ControlAdjustment))
        labels = self._cell_labels
        if len(self._grid.term) == 1:
            is_control = self._grid.term[0].codes == self._grid.term[0].level(control)
        else:
            is_control = labels == control if isinstance(control, str) else self._cell_of(control)
        families = []
        for rows in self._groups:
            if not is_control[rows].any():
                raise FormulaError(unknown("control", control, labels[rows]))
            others = rows[~is_control[rows]]
            families.append((others, np.full_like(others, rows[is_control[rows]][0])))
        return self._compare(families, adjust, level, df)

    def test(self, *, df: Df | None = None) -> pd.DataFrame:
        """Test that the means are equal, in each level of `by`.

        Parameters
        ----------
        df : str, optional
            The method for the degrees of freedom, if not that given to `Fit.means`.

        Returns
        -------
        DataFrame
            `num_df den_df F p`. Means that cannot be compared are left out, which `num_df` shows.
        """
        tester, tests = self._tester(df), []
        for rows in self._groups:
            functions, valid = self._differences(rows[:-1], np.full(len(rows) - 1, rows[-1]))
            if not valid.all() and self._estimable[rows].sum() > valid.sum() + 1:
                rows = rows[self._estimable[rows]]
                functions, valid = self._differences(rows[:-1], np.full(len(rows) - 1, rows[-1]))
            kept = np.flatnonzero(valid)
            if len(kept):
                kept = kept[self._results.space.leading_rows(functions[kept])]
            offsets = self._grid.offset[rows]
            tests.append(tester.test(functions[kept], self._rule, offsets[-1] - offsets[kept]))
        index = text_index([":".join(each.name for each in self._grid.term)], "term")
        if self._grid.by:
            index = self._index(np.array([rows[0] for rows in self._groups]))
        return as_table(f_columns(tests), index, F_COLUMNS)

    def trend(
        self,
        degree: int | None = None,
        *,
        scores: Sequence[float] | None = None,
        level: float | None = None,
        df: Df | None = None,
    ) -> pd.DataFrame:
        """Estimate orthonormal polynomial contrasts over the levels of one factor.

        Parameters
        ----------
        degree : int, optional
            The highest degree. By default all there are, up to 6.
        scores : sequence of float, optional
            A number for each level. By default the levels' own values, however spaced; or
            1, 2, 3, ... in their order in time, if they are not numbers or dates.
        level, df : optional
            The confidence level and the df method, if not those given to `Fit.means`.

        Returns
        -------
        DataFrame
            `estimate se df t p lower upper`, by `trend`: "linear", "quadratic", and so on.
        """
        places = self._scores(scores)
        if degree is not None and not (
            isinstance(degree, int | np.integer) and 0 < degree < len(set(places))
        ):
            raise ValueError(f"degree must be from 1 to {len(set(places)) - 1}, not {degree!r}")
        contrasts, examples, names = [], [], []
        for rows in self._groups:
            for power, weights in enumerate(_polynomials(places[rows], degree or 6), 1):
                contrasts.append(np.bincount(rows, weights, len(places)))
                examples.append(rows[0])
                names.append(_DEGREES[power - 1] if power <= len(_DEGREES) else f"degree {power}")
        matrix = np.reshape(contrasts, (-1, len(places)))
        functions = matrix @ self._grid.functions
        functions[np.abs(functions) < 1e-12 * (np.abs(matrix) @ np.abs(self._grid.functions))] = 0.0
        valid = self._valid(functions, matrix @ self._grid.gaps)
        values = self._estimates(functions, valid, matrix @ self._grid.offset, self._tester(df))
        index = self._index(np.array(examples, dtype=np.intp), trend=np.array(names, dtype=object))
        return as_table(estimate_columns(*values, self._or_own(level)), index, ESTIMATE_COLUMNS)

    def letters(
        self, adjust: PairsAdjustment = "tukey", *, level: float | None = None, df: Df | None = None
    ) -> pd.DataFrame:
        """Mark the means with letters, so that two share one unless they differ.

        Parameters
        ----------
        adjust : str
            As in `pairs`. Two means differ if their adjusted p is below 1 - `level`.
        level, df : optional
            The confidence level and the df method, if not those given to `Fit.means`.

        Returns
        -------
        DataFrame
            `table` with a column `letters`, in which "a" marks the highest mean.
        """
        table = self._table(self._or_own(level), df)
        p, start = self.pairs(adjust, level=level, df=df)["p"].to_numpy(), 0
        estimates, letters = table["estimate"].to_numpy(), np.full(len(table), "", dtype=object)
        rank = np.zeros(len(table), dtype=np.intp)
        for rows, (first, second) in zip(self._groups, self._all_pairs(), strict=True):
            ranked = rows[np.argsort(-estimates[rows], kind="stable")][
                : self._estimable[rows].sum()
            ]
            rank[ranked] = np.arange(len(ranked))
            differ = p[start : (start := start + len(first))] < tail_share(self._or_own(level))
            differ &= self._estimable[first] & self._estimable[second]
            letters[ranked] = compact_letters(
                len(ranked), rank[first[differ]], rank[second[differ]]
            )
        return table.assign(letters=letters)

    def _sections(self) -> list[Section]:
        response = self._results.design.formula.response
        title = f"Means of {response} ({df_name(self._df)} df, {100 * self._level:g}% limits)"
        values = [
            f"{name} = {', '.join(map(_shown, stated_values(value)))}"
            for name, value in self.at.items()
        ]
        notes = list(self._grid.notes)
        if values:
            notes.insert(0, f"At {'; '.join(values)}.")
        if not self._estimable.all():
            notes.append("A mean that is not estimable is shown as a dot.")
        return [Section(title, self.table, notes)]

    def __getstate__(self) -> dict[str, Any]:
        at = {name: list(map(_storage.dump_value, each)) for name, each in self._request.at.items()}
        return {
            "version": _storage.VERSION,
            "results": dump_results(self._results),
            "request": self._request._replace(at=at)._asdict(),
            "level": self._level,
            "df": self._df,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        _storage.check_version(state)
        request = Request(**state["request"])
        at = {name: list(map(_storage.load_value, each)) for name, each in request.at.items()}
        self._results, self._request = load_results(state["results"]), request._replace(at=at)
        self._level, self._df = state["level"], state["df"]
        self._lay_out()

    def _tester(self, df: str | None) -> Tester:
        return self._results.under(self._df if df is None else df)

    def _or_own(self, level: float | None) -> float:
        return self._level if level is None else level

    @cached_property
    def _estimable(self) -> Flags:
        return self._valid(self._grid.functions, self._grid.gaps)

    @cached_property
    def _cell_labels(self) -> np.ndarray[Any, Any]:
        factors = self._grid.term
        if len(factors) == 1:
            return factors[0].levels[factors[0].codes].to_numpy()
        return np.array(
            join_labels(factors, {each.name: each.codes for each in factors}), dtype=object
        )

    def _cell_of(self, levels: Any) -> Flags:
        """Mark the means at a level of each factor of the term."""
        factors = self._grid.term
        if not isinstance(levels, tuple | list) or len(levels) != len(factors):
            raise FormulaError(unknown("control", levels, self._cell_labels))
        pairs = zip(factors, levels, strict=True)
        matches = [each.codes == each.level(level) for each, level in pairs]
        return np.asarray(np.all(matches, axis=0))

    def _index(self, rows: Indices, /, **more: Any) -> Labels:
        """Label rows by their levels of `by`, and then by `more`."""
        columns = [each.levels[each.codes[rows]] for each in self._grid.by] + list(more.values())
        return ordered_index(columns, [*(each.name for each in self._grid.by), *more])

    def _table(self, level: float, df: str | None) -> pd.DataFrame:
        grid = self._grid
        values = self._estimates(grid.functions, self._estimable, grid.offset, self._tester(df))
        index = self._index(
            np.arange(len(grid.offset)),
            **{each.name: each.levels[each.codes] for each in grid.term},
        )
        return as_table(estimate_columns(*values, level), index, ESTIMATE_COLUMNS)

    def _valid(self, functions: Floats, gaps: Floats) -> Flags:
        cancelled = np.abs(gaps) <= 1e-10 * np.abs(self._grid.gaps).max(axis=0)
        return self._results.space.estimable(functions) & np.asarray(
            cancelled.all(axis=1), np.bool_
        )

    def _estimates(
        self, functions: Floats, valid: Flags, offset: Floats, tester: Tester
    ) -> tuple[Floats, Floats, Floats]:
        values = np.full((3, len(valid)), np.nan)
        values[:, valid] = tester.estimate(functions[valid], self._rule)
        return values[0] + offset, values[1], values[2]

    def _differences(self, first: Indices, second: Indices) -> tuple[Floats, Flags]:
        grid = self._grid
        functions = grid.functions[first] - grid.functions[second]
        functions[np.abs(functions) < 1e-14 * np.abs(grid.functions[first])] = 0.0
        return functions, self._valid(functions, grid.gaps[first] - grid.gaps[second])

    def _all_pairs(self) -> list[tuple[Indices, Indices]]:
        count = sum(len(rows) * (len(rows) - 1) // 2 for rows in self._groups)
        _limits.check_limit(count, _limits.COMPARISONS, "pairs of means", "Use by= or versus().")
        upper = [np.triu_indices(len(rows), 1) for rows in self._groups]
        return [(rows[i], rows[j]) for rows, (i, j) in zip(self._groups, upper, strict=True)]

    def _compare(
        self,
        families: list[tuple[Indices, Indices]],
        adjust: str,
        level: float | None,
        df: str | None,
    ) -> pd.DataFrame:
        alpha, tester, tukey = tail_share(self._or_own(level)), self._tester(df), cache(max_t.tukey)
        tables = [self._family(*family, adjust, alpha, tester, tukey) for family in families]
        first, second = (np.concatenate(side) for side in zip(*families, strict=True))
        index = self._index(first, first=self._cell_labels[first], second=self._cell_labels[second])
        return as_table(np.vstack(tables), index, ESTIMATE_COLUMNS)

    def _family(
        self,
        first: Indices,
        second: Indices,
        adjust: str,
        alpha: float,
        tester: Tester,
        tukey: Callable[[int], max_t.MaxT],
    ) -> Floats:
        """Return the table of one family of differences, adjusted for those that are estimable."""
        grid, values = self._grid, np.empty((len(first), len(ESTIMATE_COLUMNS)))
        step = max(_ENTRIES_AT_ONCE // grid.functions.shape[1], 1)
        for start in range(0, len(first), step):
            one, other = first[start : start + step], second[start : start + step]
            found = self._estimates(
                *self._differences(one, other), grid.offset[one] - grid.offset[other], tester
            )
            values[start : start + step] = estimate_columns(*found, 1 - alpha)
        tested = ~np.isnan(values[:, 3])
        if not tested.any():
            return values
        first, second = first[tested], second[tested]
        n_means = len(np.union1d(first, second))

        def joint() -> max_t.MaxT:
            if adjust == "tukey":
                return tukey(n_means)
            root = self._differences(first, second)[0] @ tester.covariance_root()
            root /= np.linalg.norm(root, axis=1, keepdims=True)
            return max_t.dunnett(root @ root.T)

        estimate, se, df, t = values[tested, :4].T
        p, critical = adjust_family(adjust, t, df, alpha, n_means - 1, joint)
        values[tested, 4:] = np.column_stack(
            [p, estimate - critical * se, estimate + critical * se]
        )
        return values

    def _scores(self, scores: Sequence[float] | None) -> Floats:
        """Return each mean's place along the factor."""
        if len(self._grid.term) != 1:
            raise ModelError("a trend is over one factor; put the others in by=")
        factor = self._grid.term[0]
        if scores is None:
            values, doubt = trend_scores(factor)
            if doubt:
                warn(f"{doubt} With scores= you can place each level yourself.", DataWarning)
        else:
            values = np.asarray(scores, dtype=np.float64)
        if values.shape != (len(factor.levels),) or not np.isfinite(values).all():
            raise ValueError(f"scores must be {len(factor.levels)} numbers, one for each level")
        return values[factor.codes]


def _names(names: str | Sequence[str] | None) -> str | list[str]:
    if isinstance(names, str):
        return names
    if names is None:
        return []
    listed = list(names) if np.iterable(names) else [names]
    if not np.iterable(names) or not all(isinstance(name, Hashable) for name in listed):
        raise TypeError("term and by must name factors, as in 'a', 'a:b' or ['a', 'b']")
    return listed


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else times.shown(value)


def _polynomials(scores: Floats, degree: int) -> list[Floats]:
    """Return orthonormal polynomials of degree 1 and up, each with a positive leading term."""
    centred = scores - scores.mean()
    basis = np.full((1, len(scores)), len(scores) ** -0.5)
    for _ in range(min(degree, len(set(scores)) - 1)):
        raised = centred * basis[-1]
        for _ in range(2):
            raised = raised - (basis @ raised) @ basis
        basis = np.vstack([basis, raised / np.linalg.norm(raised)])
    return list(basis[1:])
