"""Testing each SNP in a mixed model."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kronmix import _core
from kronmix._choices import ScanTest
from kronmix._errors import DataWarning, IdentifiabilityWarning, SingularFitWarning
from kronmix._execution import progress_bar, run_in_order
from kronmix._kinship.labels import Positions
from kronmix._kinship.matrix import Kinship, as_kinship
from kronmix._messages import warn
from kronmix._options import read_choice
from kronmix._threads import thread_count
from kronmix._types import Floats
from kronmix.genetics._chromosomes import chromosomes
from kronmix.genetics._cohort import id_columns, join, labelled_genotypes
from kronmix.genetics._covariates import fixed_part
from kronmix.genetics._genomic import leave_chromosomes_out
from kronmix.genetics._genotypes import Genotypes
from kronmix.genetics._results import MEASURES, Scan
from kronmix.genetics._spectrum import Spectrum, decompose
from kronmix.genetics._stores import GenotypeChunk
from kronmix.genetics._tails import p_values


def scan(
    formula: str,
    data: Any,
    genotypes: Genotypes | pd.DataFrame | ArrayLike,
    kinship: Kinship | pd.DataFrame | Literal["loco"],
    id: str | Sequence[str] = "id",
    test: ScanTest = "wald",
    maf: float = 0.05,
    missing: float = 0.10,
    hwe: float = 0.01,
    *,
    factors: Sequence[str] = (),
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Scan:
    """Test each SNP x in y = Wα + xβ + a + e, where a has the covariance σ²K.

    Parameters
    ----------
    formula : str
        The response and the covariates, such as ``"sbp ~ age + sex"``, with no random term.
    data : data frame
        A row for each individual.
    genotypes : Genotypes, DataFrame or array_like
        From `read_plink`, or dosages with a row for each individual. The rows of a bare array are
        those of `data` or, if their number differs, those of the kinship.
    kinship : Kinship, DataFrame or "loco"
        K. With ``"loco"``, each chromosome is tested with the centred kinship from the others.
    id : str or pair of str
        The column of IDs; or the family's and the individual's, if IDs repeat across families.
    test : {"wald", "lrt", "score"}
        The first two refit the ratio of the variances for each SNP, by REML and by ML. The score
        test holds it at the ML estimate without a SNP.
    maf, missing, hwe : float
        A SNP is tested if, among the individuals analysed, its minor allele frequency is at least
        `maf`, its missing share at most `missing`, and its exact Hardy-Weinberg p at least `hwe`.
    factors : sequence of str
        Numeric columns to treat as categorical.
    threads : int, optional
        By default ``OMP_NUM_THREADS``, or else the cores available.
    executor : concurrent.futures.Executor, optional
        Where to run the chunks of SNPs. Its workers need kronmix, but not the files.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a long job that someone is watching.

    Returns
    -------
    Scan
        `table` has a row for each SNP tested, and `excluded` says why the others were not.

    Warns
    -----
    DataWarning
        If individuals with a phenotype are not in the genotypes or the kinship.

    Examples
    --------
    >>> import numpy as np
    >>> import kronmix as km
    >>> rng = np.random.default_rng(1)
    >>> dosages = rng.binomial(2, 0.4, size=(200, 50))
    >>> y = 2 * dosages[:, 7] + rng.normal(size=200)
    >>> ids, snps = [f"p{i}" for i in range(200)], [f"rs{j}" for j in range(50)]
    >>> genotypes = km.genetics.from_dosages(dosages, ids, snps)
    >>> kinship = km.genetics.genomic_kinship(genotypes)
    >>> km.genetics.scan("y ~ 1", {"id": ids, "y": y}, genotypes, kinship).top(1)["snp"].item()
    'rs7'
    """
    name = read_choice("test", test, get_args(ScanTest))
    _check_options(kinship, {"maf": (maf, 0.5), "missing": (missing, 1), "hwe": (hwe, 1)})
    threads = thread_count(threads)
    relatives = None if isinstance(kinship, str) else as_kinship(kinship)
    ids = id_columns(data, id)
    source = labelled_genotypes(genotypes, ids, relatives)
    fixed = fixed_part(formula, data, factors)
    cohort = join(ids, fixed.rows, source, relatives)
    columns = fixed.orthonormal(cohort.in_model)
    df = np.inf if name == "lrt" else float(len(columns) - columns.shape[1])

    n_individuals, n_snps = source.shape
    parts: Iterable[tuple[Positions, Kinship]] = (
        leave_chromosomes_out(source, threads, progress)
        if relatives is None
        else [(np.arange(n_snps), relatives)]
    )
    measures, heritabilities = np.empty((len(MEASURES), n_snps)), []
    with progress_bar(n_snps, "Scan", "SNPs", progress) as advance:
        for snps, matrix in parts:
            spectrum = decompose(matrix, cohort.in_kinship, cohort.in_genotypes, columns)
            heritabilities.append(spectrum.heritability())
            work = _ChunkTest(spectrum, n_individuals, name, df, (maf, missing, hwe))
            # The eigenvectors travel with each task, so a remote one must be worth the journey.
            chunks = source._chunks(snps, 0 if executor is None else 8 * spectrum.sizes.max())
            for found in run_in_order(work, chunks, threads=threads, executor=executor):
                done, snps = np.split(snps, [found.shape[1]])
                measures[:, done] = found
                advance(len(done))

    heritability = float(np.mean(heritabilities))
    result = Scan._from_measures(
        source.snps, measures, formula, name, df, heritability, cohort.counts
    )
    _point_out(result, spectrum)
    return result


@dataclass(frozen=True)
class _ChunkTest:
    """Tests one chunk of SNPs, in any thread or process."""

    spectrum: Spectrum
    individuals: int
    test: str
    df: float
    filters: tuple[float, float, float]

    def __call__(self, chunk: GenotypeChunk) -> Floats:
        spectrum = self.spectrum
        found = _core.scan_markers(
            chunk,
            self.individuals,
            spectrum.rows,
            spectrum.sizes,
            spectrum.vectors,
            spectrum.eigenvalues,
            spectrum.columns,
            self.test,
            *self.filters,
        )
        return np.vstack([found, p_values(found[-1], self.df)])


def _check_options(kinship: object, filters: dict[str, tuple[object, float]]) -> None:
    if isinstance(kinship, str) and kinship.casefold() != "loco":
        raise ValueError(
            f"kinship must be a matrix or 'loco', not {kinship!r}; read a file with read_kinship"
        )
    for name, (value, most) in filters.items():
        if not isinstance(value, Real) or not 0 <= float(value) <= most:
            raise ValueError(f"{name} must be a number from 0 to {most}, not {value!r}")


def _point_out(result: Scan, spectrum: Spectrum) -> None:
    """Warn of what would otherwise puzzle or mislead a reader of the table."""
    if np.ptp(spectrum.eigenvalues) <= 1e-10 * spectrum.eigenvalues.max():
        message = "the kinship relates none of the individuals, so this is ordinary regression"
        warn(message, IdentifiabilityWarning)
    elif result.singular:
        message = f"the heritability is estimated at its bound of {result.heritability:g}"
        warn(message, SingularFitWarning)
    elif result.test != "wald" and spectrum.heritability(restricted=False) == 1:
        warn(
            "maximum likelihood puts the heritability at its bound of 1, where REML gives "
            f"{result.heritability:.2f}. This happens in small studies; prefer the Wald test.",
            SingularFitWarning,
        )
    if result.table.empty:
        reasons = result.excluded["reason"].value_counts().to_dict()
        warn(f"every SNP was excluded: {reasons}", DataWarning)
    failed = _count_on_x(result.excluded[result.excluded["reason"] == "hwe"])
    if failed >= 10 and failed > _count_on_x(result.table):
        warn(
            f"{failed:,} SNPs on X failed the Hardy-Weinberg filter, which counts males as "
            "homozygous. To keep them, set hwe to 0.",
            DataWarning,
        )


def _count_on_x(snps: pd.DataFrame) -> int:
    codes, names = chromosomes(snps["chrom"])
    return int(np.isin(names, ["X", "23"])[codes].sum())
