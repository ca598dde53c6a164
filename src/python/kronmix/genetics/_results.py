"""What a genome scan found."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from kronmix._copies import copies_on_read
from kronmix._errors import DataError
from kronmix._files import PathLike, write_table
from kronmix._messages import check_probability
from kronmix._types import Floats
from kronmix.genetics import _plots
from kronmix.genetics._tails import minus_log10

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TEST_NAMES = {"wald": "Wald", "lrt": "likelihood-ratio", "score": "score"}
MEASURES = ("code", "af", "missing", "hwe_p", "beta", "se", "statistic", "p")

_REASONS = np.array(["", "missing", "constant", "maf", "hwe", "collinear", "exact fit"])  # by code
_FORMAT_VERSION = 1


@copies_on_read
@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """The result of `scan`.

    Attributes
    ----------
    table : DataFrame
        A row for each SNP tested: ``snp chrom pos allele af beta se p``. ``beta`` is the effect
        of one more copy of ``allele``, whose frequency is ``af``.
    excluded : DataFrame
        A row for each other SNP: ``snp chrom pos allele af missing hwe_p reason``. The reason is
        the first that applies of ``missing``, ``constant``, ``maf``, ``hwe``, ``collinear`` (with
        the covariates) and ``exact fit`` (of the response).
    statistic : ndarray
        For each row of the table: F on 1 and `df` degrees of freedom, or χ² if `df` is infinite.
    df : float
    formula, test : str
    heritability : float
        The REML estimate without a SNP. With ``"loco"``, its mean over the chromosomes.
    individuals : dict
        How many rows of the data were analysed, and how many were left out for each reason.
    """

    __module__ = "kronmix.genetics"  # so that a pickle names no private module

    table: pd.DataFrame
    excluded: pd.DataFrame
    statistic: Floats
    df: float
    formula: str
    test: str
    heritability: float
    individuals: dict[str, int]

    @classmethod
    def _from_measures(
        cls,
        snps: pd.DataFrame,
        measures: Floats,
        formula: str,
        test: str,
        df: float,
        heritability: float,
        individuals: dict[str, int],
    ) -> Self:
        found = dict(zip(MEASURES, measures, strict=True))
        tested = found["code"] == 0

        def rows(chosen: Any, *names: str) -> pd.DataFrame:
            labels = snps[["snp", "chrom", "pos", "allele"]].take(np.flatnonzero(chosen))
            labels = labels.reset_index(drop=True)
            return labels.assign(**{name: found[name][chosen] for name in names})

        table, excluded = rows(tested, "af", "beta", "se", "p"), rows(~tested, *MEASURES[1:4])
        excluded["reason"] = _REASONS[found["code"][~tested].astype(int)]
        statistic = found["statistic"][tested]
        return cls(table, excluded, statistic, df, formula, test, heritability, individuals)

    @property
    def nobs(self) -> int:
        """The number of individuals analysed."""
        return self.individuals["analysed"]

    @property
    def singular(self) -> bool:
        """Whether the heritability is estimated at 0 or 1."""
        return self.heritability in (0.0, 1.0)

    @property
    def minus_log10_p(self) -> Floats:
        """-log10 p for each row of the table, accurate also where p itself underflows to 0."""
        return minus_log10(self.table["p"].to_numpy(), self.statistic, self.df)

    @property
    def inflation(self) -> float:
        """The genomic inflation factor: the χ² of the median p-value over that of 0.5."""
        return float(special.chdtri(1, self.table["p"].median()) / special.chdtri(1, 0.5))

    def threshold(self, alpha: float = 0.05) -> float:
        """Return Bonferroni's bound on p.

        Parameters
        ----------
        alpha : float
            The chance of any false finding among the SNPs tested.

        Returns
        -------
        float
        """
        check_probability("alpha", alpha)
        return alpha / max(len(self.table), 1)

    def top(self, n: int = 10) -> pd.DataFrame:
        """Return the SNPs with the strongest evidence.

        Parameters
        ----------
        n : int
            How many.

        Returns
        -------
        DataFrame
            Rows of `table`, the strongest first.
        """
        return self.table.iloc[np.argsort(-self.statistic, kind="stable")[:n]]

    def write(self, path: PathLike, excluded: PathLike | None = None) -> None:
        """Write the results. A .csv file gets commas, and any other tabs.

        Parameters
        ----------
        path : path-like
            The file for `table`. It is replaced only once it is complete.
        excluded : path-like, optional
            A file for the excluded SNPs.
        """
        write_table(self.table, path)
        if excluded is not None:
            write_table(self.excluded, excluded)

    def manhattan(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Plot -log10 p along the genome, with Bonferroni's threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        alpha : float
            The chance of any false finding, as in `threshold`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return _plots.manhattan(self.table, self.minus_log10_p, self.threshold(alpha), ax)

    def qq(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the p-values against those of no association.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return _plots.qq(self.minus_log10_p, self.inflation, ax)

    def summary(self) -> str:
        """Return the report that `print` shows.

        Returns
        -------
        str
        """
        left_out = {why: n for why, n in self.individuals.items() if n and why != "analysed"}
        reasons = self.excluded["reason"].value_counts()
        bound = " (on its bound)" if self.singular else ""
        lines = [
            f"Genome scan of {self.formula}, by the {TEST_NAMES[self.test]} test",
            f"Individuals   {self.nobs:,} analysed{_itemized('left out', left_out)}",
            f"SNPs          {len(self.table):,} tested{_itemized('excluded', reasons.to_dict())}",
            f"Heritability  {self.heritability:.3f}{bound}",
        ]
        if not self.table.empty:
            passing = (self.table["p"] < self.threshold()).sum()
            lines += [
                f"Inflation     {self.inflation:.3f}",
                f"Threshold     {self.threshold():.3g} (Bonferroni, 5%); {passing:,} below it",
                "",
                self.top(5).to_string(index=False, float_format="{:.4g}".format),
            ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        tables = {name: state[name].to_dict("list") for name in ("table", "excluded")}
        return state | tables | {"statistic": self.statistic.tolist(), "version": _FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("version")) != _FORMAT_VERSION:
            raise DataError(f"this scan was saved in format {version}: upgrade kronmix")
        tables = {name: pd.DataFrame(state[name]) for name in ("table", "excluded")}
        vars(self).update(state | tables | {"statistic": np.array(state["statistic"])})


def _itemized(verb: str, counts: dict[Any, int]) -> str:
    items = ", ".join(f"{why} {count:,}" for why, count in counts.items())
    return f"; {sum(counts.values()):,} {verb} ({items})" if counts else ""
