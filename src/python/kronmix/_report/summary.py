"""What the report of a fit says."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from kronmix import _storage
from kronmix._design.design import Design
from kronmix._design.structures import describe_positions
from kronmix._diagnostics.cautions import cautions
from kronmix._estimability.design_df import df_name
from kronmix._inference import fixed_effects, likelihood
from kronmix._report.render import Section, as_html, as_text
from kronmix._results.results import Results
from kronmix._variances import parameter_table

_METHODS = {
    "reml": "REML",
    "ml": "maximum likelihood",
    "anova": "moments (type 1 sums of squares)",
    "anova3": "moments (type 3 sums of squares)",
    "minque": "MINQUE",
    "iminque": "iterated MINQUE",
}
_KRUSKAL = "Note:     ordinary least squares gives these same coefficients (Kruskal's condition)"


class Summary:
    """A report: plain text when printed, and HTML in a notebook."""

    __module__ = "kronmix"  # so that a pickle names no private module

    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = sections

    def as_text(self) -> str:
        """Return the report as plain text.

        Returns
        -------
        str
        """
        return as_text(self._sections)

    def as_html(self) -> str:
        """Return the report as an HTML fragment, in which the data's labels are escaped.

        Returns
        -------
        str
        """
        return as_html(self._sections)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def __getstate__(self) -> dict[str, Any]:
        sections = [
            (title, None if table is None else table.to_dict("tight"), list(lines))
            for title, table, lines in self._sections
        ]
        return {"version": _storage.VERSION, "sections": sections}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_sections" in state:  # format 1 held the attributes as they were
            self._sections = state["_sections"]
            return
        _storage.check_version(state)
        self._sections = [
            Section(title, pd.DataFrame.from_dict(table, "tight") if table else None, lines)
            for title, table, lines in state["sections"]
        ]


def summarize(results: Results, level: float, df: str | None, squares: bool) -> Summary:
    """Report a fit. `squares` is for a linear model, with its sums of squares."""
    df_note = "" if squares and df is None else f" ({df_name(results.under(df).method)} df)"
    kind = "Linear model" if results.design.is_linear_model else "Linear mixed model"
    title = f"{kind} fitted by {'least squares' if squares else _METHODS[results.settings.method]}"
    sections = [
        Section(title, lines=[*_model_lines(results.design), *_fit_lines(results, squares)])
    ]
    notes = [*results.design.frame.notes, *(message for message, _ in cautions(results))]
    if notes:
        sections.append(Section("Warnings", lines=list(map(_as_sentence, notes))))
    if not squares:
        sections.append(
            Section("Covariance parameters", parameter_table.parameter_table(results, level))
        )
    tests = fixed_effects.anova(results, 3, df, squares)
    if len(tests):
        sections.append(Section(f"Type 3 tests of fixed effects{df_note}", tests))
    coded = results.coefficients
    lines = []
    if len(coded.kept) < len(coded.names):
        lines.append("A coefficient with no standard error is aliased with earlier ones.")
    heading = f"Coefficients ({results.settings.coding} coding, {100 * level:g}% limits)"
    return Summary(
        [*sections, Section(heading, fixed_effects.coefficient_table(results, level, df), lines)]
    )


def _model_lines(design: Design) -> list[str]:
    frame, residual = design.frame, design.residual
    lines = [f"Formula:  {design.formula.text}"]
    groups = {":".join(term.spec.group): f"{term.grouping.size:,}" for term in design.random}
    placed = [(term.spec.structure, term.positions, term.spec.bands) for term in design.random]
    for term in design.random:
        if term.relationship:
            known = f"{len(term.relationship.levels):,}"
            matched = f"{term.grouping.size:,} matched of {known} in the kinship"
            groups[":".join(term.spec.group)] = known if term.is_matrix else matched
    if residual:
        lines.append(
            f"Residual: {residual.spec.text}{', with a nugget' if residual.spec.nugget else ''}"
        )
        placed += [
            (each.structure, cells, each.bands)
            for each, cells in zip(residual.spec.factors, residual.positions, strict=True)
        ]
        if residual.subjects:
            groups.setdefault(":".join(residual.spec.subject), f"{residual.subjects.size:,}")
    spacings = dict.fromkeys(
        describe_positions(name, cells, bands) for name, cells, bands in placed if cells
    )
    lines += [f"Spacing:  {spacing}" for spacing in spacings if spacing]
    if design.dispersion:
        lines.append(f"Variance: log-linear in {design.dispersion.text}")
    if held := design.held_by_label:
        values = (f"{' '.join(label)} = {value:.6g}" for label, value in held.items())
        lines.append(f"Held:     {', '.join(values)}")
    if frame.weights is not None:
        lines.append(f"Weights:  {frame.weights}")
    dropped = "".join(f", {count:,} dropped {reason}" for reason, count in frame.dropped.items())
    lines.append(f"Rows:     {design.n_rows:,} used{dropped or ', none dropped'}")
    if groups:
        lines.append(f"Groups:   {', '.join(f'{name} ({size})' for name, size in groups.items())}")
    return lines


def _fit_lines(results: Results, squares: bool) -> list[str]:
    core = results.core
    if squares:
        plain, adjusted = (fixed_effects.r_squared(results, flag) for flag in (False, True))
        deviation = core.parameters[0] ** 0.5
        return [f"Fit:      R-squared {plain:.4f} (adjusted {adjusted:.4f}), SD {deviation:.5g}"]
    found = likelihood.criteria(results)
    measures = ", ".join(f"{name} {found[name.lower()]:.2f}" for name in ("AIC", "AICC", "BIC"))
    search = f"{'converged' if core.converged else 'NOT converged'} in {core.iterations} steps"
    if core.starts > 1:
        search += f", the best of {core.starts} starts"
    if core.optima > 1:
        search += f" and {core.optima} optima"
    if core.closed_form and core.starts <= 1:
        search = "none, the estimates are in closed form"
    if results.design.n_estimated == 0:
        search = "none, every covariance parameter is held"
    lines = [
        f"Fit:      deviance {core.deviance:.2f}, {measures}",
        f"Search:   {search} ({core.solver} solver)",
    ]
    if core.averaged and results.settings.method in ("reml", "ml", "iminque"):
        lines.append("Errors of variances, and the df, are from the average information.")
    if not results.design.is_linear_model and core.ols_is_gls():
        lines.append(_KRUSKAL)
    return lines


def _as_sentence(note: str) -> str:
    """Give a note a capital, unless it starts with code, whose case matters."""
    first_word = note.partition(" ")[0]
    return note[0].upper() + note[1:] if first_word.isalpha() else note
