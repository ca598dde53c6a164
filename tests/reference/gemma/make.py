"""Simulate the families in this folder, and record in gemma.toml what GEMMA finds in them.

Run it from the root of the repository, with GEMMA on the PATH:

    PYTHONPATH=tests python tests/reference/gemma/make.py

No figure passes through kronmix.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from genetics.studies import covariates, simulate

HERE = Path(__file__).resolve().parent
CAUSAL, RARE, POORLY_CALLED, OUT_OF_EQUILIBRIUM = 12, 5, 6, 7  # places of SNPs
FILTERS = ["-maf", "0.05", "-miss", "0.1", "-hwe", "0.01"]  # the defaults of kronmix's scan
NO_FILTERS = ["-maf", "0", "-miss", "1"]

HEADING = """\
# Written by make.py. The data are simulated: nuclear families, with two covariates, 2% of the calls
# missing, and four people who have no phenotype. The rows of families.csv are shuffled.
source = "GEMMA {version} (Zhou and Stephens 2012)"
data = "families.csv"
"""
CASE = """
# gemma {command}
[[case]]
id = "{name}"
setup = '''
genotypes = km.genetics.read_plink(here / "families")
K = km.genetics.genomic_kinship(genotypes, "{kind}")
{more}'''
fit = '{fit}'
"""
# GEMMA centres any kinship again, over the people analysed, and kronmix takes it as given. REML
# cannot tell the difference; the intercept and maximum likelihood can.
CENTRE_AGAIN = """\
analysed = list(d.dropna()["id"])
K = K.to_frame().loc[analysed, analysed]
K = K.sub(K.mean(axis=1), axis=0) - K.mean() + K.mean().mean()
"""


def make_study():
    """Return the families, with a SNP that acts and a SNP for each filter to catch."""
    study = simulate(children=(2, 3, 4, 5, 6) * 4, snps=200, missing=0.02, seed=14)
    rng, calls, n = np.random.default_rng(15), study.dosages, len(study.people)
    calls[:, RARE] = rng.binomial(2, 0.02, n)
    calls[rng.random(n) < 0.2, POORLY_CALLED] = np.nan
    calls[:, OUT_OF_EQUILIBRIUM] = 2 * rng.binomial(1, 0.5, n)
    study.people["y"] += 0.8 * np.nan_to_num(calls[:, CAUSAL], nan=1)
    study.people = study.people.round({"y": 3, "age": 1})
    study.people.loc[rng.choice(n, 4, replace=False), "y"] = np.nan
    return study


def gemma(work, *arguments):
    """Run GEMMA, which writes files named out.* in `work`, and return its log."""
    command = ["gemma", "-bfile", HERE / "families", "-outdir", ".", "-o", "out", *arguments]
    subprocess.run(command, cwd=work, check=True, capture_output=True)
    return (work / "out.log.txt").read_text()


def logged(log, label):
    """Return the words that follow `label =` in the log."""
    return re.search(rf"## {re.escape(label)} *= *(.*)", log)[1].split()


def case(name, command, fit, kind="centered", more=""):
    return CASE.format(name=name, command=command, fit=fit, kind=kind, more=more)


def check(of, rows, **settings):
    lines = ["[[case.check]]", f"of = '{of}'"]
    lines += [f"{name} = {value!r}" for name, value in settings.items()]
    return "\n".join([*lines, "is = '''", *map(",".join, rows), "'''\n"])


def kinship_case(work, kind, number, suffix):
    # With a phenotype for everyone, since GEMMA takes its frequencies from those who have one.
    gemma(work, "-gk", number, "-p", "everyone.txt", *NO_FILTERS)
    matrix = np.loadtxt(work / f"out.{suffix}.txt")
    rows = [[f"{value:.7f}" for value in row] for row in matrix[::4, ::4][:8, :8]]
    totals = [[f"{np.trace(matrix):.6f}", f"{np.linalg.norm(matrix):.6f}"]]
    return (
        case(f"{kind}-kinship", f"-gk {number}", "K.to_frame()", kind)
        + check("fit.to_numpy()[:32:4, :32:4]", rows)
        + check("[np.trace(fit), np.linalg.norm(fit)]", totals)
    )


def null_case(log):
    fit = 'km.lmm("y ~ age + sex + (1|id)", d, kinship={"id": K})'
    figures = {
        "fit.nobs": "number of analyzed individuals",
        'fit.varcomp["estimate"].iloc[0]': "vg estimate in the null model",
        'fit.varcomp["estimate"].iloc[1]': "ve estimate in the null model",
        'fit.heritability()["estimate"]': "pve estimate in the null model",
        "fit.params": "beta estimate in the null model",
        "fit.bse": "se(beta)",
    }
    text = case("null-model", "-lmm 1", fit, more=CENTRE_AGAIN)
    return text + "".join(check(of, [logged(log, label)]) for of, label in figures.items())


def scan_case(work, test, number):
    gemma(work, "-lmm", number, *model_files(), *FILTERS)
    found = pd.read_csv(work / "out.assoc.txt", sep="\t", dtype=str)
    found = found.rename(columns={"rs": "snp", "allele1": "allele", f"p_{test}": "p"})
    shown = pd.concat([found.iloc[:20], found.iloc[20::10]])

    def columns(*names, **tolerance):
        rows = [["snp", *names], *shown[["snp", *names]].to_numpy()]
        return check("fit.table", rows, keys=["snp"], **tolerance)

    fit = f'km.genetics.scan("y ~ age + sex", d, genotypes, K, test="{test}")'
    text = case(test, f"-lmm {number}", fit, more="" if test == "wald" else CENTRE_AGAIN)
    text += check("len(fit.table)", [[str(len(found))]])
    # The ratio of the variances comes from a search, so the last digits printed are not firm.
    text += columns("p", rtol=1e-5)
    if test == "wald":
        text += columns("allele", "af") + columns("beta", "se", atol=1e-5)
    return text


def model_files():
    return ["-k", "out.cXX.txt", "-c", "covariates.txt", "-p", "phenotype.txt"]


def main():
    study = make_study()
    people = study.people
    study.write(HERE / "families")
    shuffled = people[["id", "age", "sex", "y"]].sample(frac=1, random_state=16)
    shuffled.to_csv(HERE / "families.csv", index=False)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        np.savetxt(work / "covariates.txt", covariates(people).astype(float))
        people["y"].to_csv(work / "phenotype.txt", index=False, header=False, na_rep="NA")
        people["y"].fillna(0).to_csv(work / "everyone.txt", index=False, header=False)
        cases = [
            kinship_case(work, "centered", "1", "cXX"),
            kinship_case(work, "standardized", "2", "sXX"),
        ]
        log = gemma(work, "-lmm", "1", *model_files())
        cases.append(null_case(log))
        for test, number in {"wald": "1", "lrt": "2", "score": "3"}.items():
            cases.append(scan_case(work, test, number))
    heading = HEADING.format(version=logged(log, "GEMMA Version")[0])
    (HERE / "gemma.toml").write_text(heading + "".join(cases))


if __name__ == "__main__":
    main()
