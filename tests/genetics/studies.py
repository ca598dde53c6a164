"""Simulated families, and a plain dense fit to compare scans with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from bed_reader import to_bed
from scipy import linalg, optimize

import kronmix as km


@dataclass
class Study:
    people: pd.DataFrame
    dosages: np.ndarray
    snps: pd.DataFrame

    @property
    def genotypes(self):
        return km.genetics.from_dosages(self.dosages, self.people["id"], self.snps)

    @property
    def pedigree(self):
        return km.genetics.pedigree_kinship(self.people)

    def write(self, prefix):
        properties = {
            "fid": self.people["family"],
            "iid": self.people["id"],
            "father": self.people["father"],
            "mother": self.people["mother"],
            "pheno": self.people["y"].map(repr),
            "sid": self.snps["snp"],
            "chromosome": self.snps["chrom"],
            "bp_position": self.snps["pos"],
        }
        to_bed(
            f"{prefix}.bed", self.dosages, properties={k: list(v) for k, v in properties.items()}
        )
        return prefix


def simulate(
    children=(1, 1, 2, 2, 2, 3, 3, 5, 18, 20, 21), snps=300, heritability=0.5, missing=0.0, seed=1
):
    """Nuclear families, with a response that depends on age, sex and ancestry but on no SNP."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(0.25, 0.75, snps)
    rows, dosages, values = [], [], []
    for family, count in enumerate(children):
        parents = rng.binomial(2, frequency, (2, snps))
        dosages += [parents, rng.binomial(1, parents / 2, (count, 2, snps)).sum(axis=1)]
        own = rng.normal(size=2)
        values += [own, own.mean() + rng.normal(0, 0.5**0.5, count)]
        ids = [f"p{family}_{k}" for k in range(count + 2)]
        rows += [(f"f{family}", each, "0", "0") for each in ids[:2]]
        rows += [(f"f{family}", each, *ids[:2]) for each in ids[2:]]
    people = pd.DataFrame(rows, columns=["family", "id", "father", "mother"])
    n = len(people)
    people["age"], people["sex"] = rng.uniform(20, 70, n), rng.choice(["F", "M"], n)
    noise = np.sqrt([heritability, 1 - heritability]) @ [np.concatenate(values), rng.normal(size=n)]
    people["y"] = 10 + 0.02 * people["age"] + 0.3 * (people["sex"] == "M") + noise
    calls = np.where(rng.random((n, snps)) < missing, np.nan, np.concatenate(dosages))
    places = np.arange(snps)
    table = {
        "snp": [f"rs{k}" for k in places],
        "chrom": (1 + places % 3).astype(str),
        "pos": places,
    }
    return Study(people, calls, pd.DataFrame(table))


def imputed(dosages):
    return np.where(np.isnan(dosages), np.nanmean(dosages, axis=0), dosages)


def covariates(people):
    return np.column_stack([np.ones(len(people)), people["age"], people["sex"] == "M"])


def gls(y, X, K, share, restricted):
    """Return the deviance, and the last coefficient with its se, at V = share K + (1 - share) I."""
    root = linalg.cholesky(share * K + (1 - share) * np.eye(len(y)), lower=True)
    Q, R = np.linalg.qr(linalg.solve_triangular(root, X, lower=True))
    z = linalg.solve_triangular(root, y, lower=True)
    squares, df = np.sum((z - Q @ (Q.T @ z)) ** 2), len(y) - restricted * X.shape[1]
    log_det = np.log(np.diag(root)).sum() + restricted * np.log(np.abs(np.diag(R))).sum()
    last = R[-1, -1]
    return (
        2 * log_det + df * np.log(squares),
        Q[:, -1] @ z / last,
        (squares / df) ** 0.5 / abs(last),
    )


def best_share(y, X, K, restricted, most=1.0):
    def deviance(share):
        return gls(y, X, K, share, restricted)[0]

    grid = np.linspace(0, most, 21)
    least = int(np.argmin([deviance(share) for share in grid]))
    bounds = grid[max(least - 1, 0)], grid[min(least + 1, 20)]
    inner = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-11}).x
    return min([inner, *bounds], key=deviance)


def dense_fit(y, X, K, restricted, most=1.0):
    return gls(y, X, K, best_share(y, X, K, restricted, most), restricted)
