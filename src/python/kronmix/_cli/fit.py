"""`kronmix fit`: one model, from a file to a report."""

import argparse
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from kronmix import datasets, genetics
from kronmix._choices import Missing, PairsAdjustment
from kronmix._cli import options, output
from kronmix._diagnostics.cautions import cautions
from kronmix._estimability.coding import CODINGS
from kronmix._estimability.design_df import DF_METHODS
from kronmix._expressions.safety import require_mathematical
from kronmix._files import write_text
from kronmix._fit import Fit
from kronmix._formula.syntax import parse_formula
from kronmix._means import Means
from kronmix._model import lm, lmm
from kronmix._model.shortcuts import states_a_covariance
from kronmix._report.render import Section, as_html, as_text
from kronmix._results.results import METHODS
from kronmix._structure_names import Example

SUMMARY = "Fit a linear or mixed model to a table."
EXAMPLES = f"""examples:
  kronmix fit paper "strength ~ prep*temp + (1|day) + (1|day:prep)" --factors prep,temp
  kronmix fit ingots "pressure ~ metal + (1|ingot)" --means metal --df kenward-roger
  kronmix fit dogs "potassium ~ group*time" --factors group,time \\
      --residual "{Example.for_the_dogs}" --means "group | time" --html dogs.html
  kronmix fit trial.xlsx "np.log(weight) ~ diet + (1|pen)" --na n/a --json

A formula may call mathematical transforms, such as np.log and poly, and nothing else."""

_MODEL_OPTIONS = (
    *("factors", "residual", "nugget", "dispersion", "weights", "missing"),
    *("method", "df", "coding"),
)


def describe(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("file", metavar="FILE", help=f"a table, or one of: {', '.join(datasets.names())}")
    add("formula", metavar="FORMULA", help='such as "y ~ treatment + (1|block)"')
    options.add_factors(parser)
    add("--residual", metavar="STRUCTURE", help=f'such as "{Example.over_time}"')
    add("--nugget", action="store_true", help="add independent noise to those residuals")
    add("--dispersion", metavar="TERMS", help='of the log residual variance, such as "np.log(x)"')
    add(
        "--hold",
        action="append",
        default=[],
        metavar="PARAMETER=VALUE",
        help='a known covariance parameter, such as Residual=1 or "id rho=0.5"; may be repeated',
    )
    add(
        "--kinship",
        action="append",
        default=[],
        metavar="COLUMN=FILE",
        help="relate the levels of a grouping column",
    )
    add("--repair", action="store_true", help="set a kinship file's negative eigenvalues to zero")
    add("--weights", metavar="COLUMN", help="precision weights")
    add("--missing", choices=get_args(Missing), help="what to do about an incomplete row (drop)")
    add("--method", help=_choices(METHODS))
    add("--df", help=_choices(DF_METHODS))
    add("--coding", help=_choices(CODINGS))
    add(
        "--means",
        action="append",
        default=[],
        metavar="TERM",
        help='means and their pairs, for "a", "a:b" or "a | by"; may be repeated',
    )
    add("--adjust", default="tukey", help=f"for pairs: {_choices(get_args(PairsAdjustment))}")
    add("--level", type=float, default=0.95, help="the confidence level (0.95)")
    add("--json", action="store_true", help="print JSON instead of the report")
    add("--html", metavar="OUT", help="also write the report as one page of HTML")
    options.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    """Fit, and report."""
    require_mathematical(args.formula, args.residual, args.dispersion)
    kinship_files = dict(map(_column_and_file, args.kinship))
    options.check_outputs([args.html], [args.file, *kinship_files.values()])
    shipped = args.file in datasets.names() and not Path(args.file).is_file()
    data = datasets.load(args.file) if shipped else options.read(args.file, args)
    stated: Any = {name: getattr(args, name) for name in _MODEL_OPTIONS if getattr(args, name)}
    if kinship_files:
        stated["kinship"] = {
            k: genetics.read_kinship(file, repair=args.repair) for k, file in kinship_files.items()
        }
    if args.hold:
        stated["hold"] = dict(map(_parameter_and_value, args.hold))
    mixed = parse_formula(args.formula).random or states_a_covariance(stated) or args.method
    fit = (lmm if mixed else lm)(args.formula, data, **stated)

    means = {text: _means(fit, text, args.level) for text in args.means}
    pairs = {text: each.pairs(args.adjust) for text, each in means.items()}
    sections = [*fit.summary(level=args.level)._sections]
    for text, each in means.items():
        title = f"Differences of {text} ({args.adjust} adjustment)"
        sections += [*each._sections(), Section(title, pairs[text])]
    if args.html:
        write_text(args.html, output.as_page(args.formula, as_html(sections)))
    print(
        output.as_json(_results(fit, means, pairs, args.level)) if args.json else as_text(sections)
    )


def _choices(names: tuple[str, ...]) -> str:
    return f"{names[0]} (the default), {', '.join(names[1:-1])} or {names[-1]}"


def _column_and_file(text: str) -> tuple[str, str]:
    column, _, file = text.partition("=")
    if not file:
        raise ValueError(f"--kinship takes COLUMN=FILE, such as animal=kinship.npz, not {text!r}")
    return column, file


def _parameter_and_value(text: str) -> tuple[str, float]:
    parameter, _, value = text.rpartition("=")
    try:
        return parameter.strip(), float(value)
    except ValueError:
        raise ValueError(
            f"--hold takes PARAMETER=VALUE, such as Residual=1, not {text!r}"
        ) from None


def _means(fit: Fit, text: str, level: float) -> Means:
    term, _, by = text.partition("|")
    return fit.means(term.strip(), options.names(by) or None, level=level)


def _results(
    fit: Fit, means: dict[str, Means], pairs: dict[str, pd.DataFrame], level: float
) -> dict[str, Any]:
    facts = (
        "formula method nobs n_dropped rank deviance loglik converged singular iterations solver"
    )
    doubts = [message for message, _ in cautions(fit._results)]
    return {name: getattr(fit, name) for name in facts.split()} | {
        "warnings": [*fit._results.design.frame.notes, *doubts],
        "criteria": fit.criteria(),
        "varcomp": fit.variance_components(level=level),
        "anova": fit.anova(),
        "coef": fit.coefficients(level=level),
        "means": {text: each.table for text, each in means.items()},
        "pairs": pairs,
    }
