"""`kronmix gwas`: from PLINK files to a table and plots."""

import argparse
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

import pandas as pd

from kronmix import genetics
from kronmix._cli import options, output
from kronmix._errors import DataError, KronmixWarning
from kronmix._expressions.safety import require_mathematical
from kronmix._files import atomic_write
from kronmix._io import read_table
from kronmix._messages import listed, warn

if TYPE_CHECKING:
    from kronmix.genetics import Genotypes, Kinship, Scan

SUMMARY = "Scan a genome for associations, allowing for relatedness."
EXAMPLES = """examples:
  kronmix gwas study                       the phenotype in study.fam, with genomic kinship
  kronmix gwas study "sbp ~ age + sex" --pheno people.csv --out sbp
  kronmix gwas study "sbp ~ age" --pheno people.csv --pedigree families.csv --test lrt
  kronmix gwas study "phenotype2 ~ C(sex)" --kinship loco --hwe 0

It writes OUT.tsv, OUT.excluded.tsv, OUT.manhattan.png and OUT.qq.png."""

_ENDINGS = ("tsv", "excluded.tsv", "manhattan.png", "qq.png")
_USUAL_NAMES = {
    "id": ("iid", "id", "individual", "person", "animal", "subject", "sample"),
    "father": ("father", "sire", "pat", "dad"),
    "mother": ("mother", "dam", "mat", "mom"),
    "family": ("fid", "family", "famid"),
}


def describe(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("prefix", metavar="PREFIX", help="of the .bed, .bim and .fam files")
    add(
        "formula",
        metavar="FORMULA",
        nargs="?",
        help='the response and covariates ("phenotype ~ 1")',
    )
    add("--formula", dest="named_formula", metavar="FORMULA", help="the same, as an option")
    add("--pheno", metavar="FILE", help="a table of phenotypes, with -9 as missing (the .fam file)")
    add("--id", type=options.names, metavar="COLUMN", help="its column of IDs, or FAMILY,ID")
    options.add_factors(parser)
    source = parser.add_mutually_exclusive_group().add_argument
    source(
        "--kinship",
        default="centered",
        metavar="SOURCE",
        help="centered (the default), standardized, loco, fam (the .fam file's parents) or a file",
    )
    source("--pedigree", metavar="FILE", help="take the kinship from a table of parents")
    add("--pedigree-columns", type=options.names, metavar="LIST", help="ID,FATHER,MOTHER[,FAMILY]")
    add("--repair", action="store_true", help="set a kinship file's negative eigenvalues to zero")
    add("--test", choices=["wald", "lrt", "score"], default="wald", help="(wald)")
    add("--maf", type=float, default=0.05, help="the least minor allele frequency (0.05)")
    add("--missing", type=float, default=0.10, help="the greatest share of missing calls (0.10)")
    add("--hwe", type=float, default=0.01, help="the least Hardy-Weinberg p (0.01)")
    add("--out", default="scan", help="the start of the output files' names (scan)")
    add("--no-plots", action="store_true", help="write only the tables")
    add("--threads", type=int, metavar="N", help="(OMP_NUM_THREADS, or all cores)")
    add("--json", action="store_true", help="print JSON instead of the summary")
    options.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    """Scan, write the files, and print a summary."""
    stated = args.formula or args.named_formula
    if args.pheno and not stated:
        raise ValueError('with --pheno, give a formula that names the response, such as "sbp ~ 1"')
    formula = stated or "phenotype ~ 1"
    require_mathematical(formula)
    files = [f"{args.out}.{ending}" for ending in _ENDINGS]
    options.check_outputs(files, [args.pheno, args.pedigree, args.kinship])
    genotypes = genetics.read_plink(args.prefix)
    data, id = _phenotypes(args, genotypes)
    if not stated and data["phenotype"].isna().all():
        raise DataError("the .fam file has no phenotypes. Give a table of them with --pheno.")
    scan = genetics.scan(
        formula,
        data,
        genotypes,
        _kinship(args, genotypes),
        id,
        args.test,
        args.maf,
        args.missing,
        args.hwe,
        factors=args.factors,
        threads=args.threads,
    )
    scan.write(*files[:2])
    if args.no_plots or scan.table.empty:
        del files[2:]
    elif find_spec("matplotlib") is None:
        warn("no plots were drawn; they need: pip install matplotlib", KronmixWarning)
        del files[2:]
    else:
        _draw(scan, *files[2:])
    print(_as_json(scan, files) if args.json else f"{scan}\n\nWrote {', '.join(files)}")


def _phenotypes(args: argparse.Namespace, genotypes: "Genotypes") -> tuple[pd.DataFrame, list[str]]:
    """Return the table of phenotypes, and the one or two columns that identify its rows."""
    if not args.pheno:
        return genotypes.individuals, ["id"]
    data = options.read(args.pheno, args, also_missing=["-9"])
    for name in data.select_dtypes("number"):
        data[name] = data[name].mask(data[name] == -9)
    found = _usual_columns(data)
    id = [found.get("id", data.columns[0])]
    if "family" in found and not genotypes.individuals["individual"].is_unique:
        id.insert(0, found["family"])
    return data, args.id or id


def _usual_columns(table: pd.DataFrame) -> dict[str, str]:
    """Find the column for each role by its usual names, in any case."""
    columns = {str(name).lower().lstrip("#"): name for name in table.columns}
    return {
        role: columns[name]
        for role, usual in _USUAL_NAMES.items()
        for name in reversed(usual)
        if name in columns
    }


def _kinship(args: argparse.Namespace, genotypes: "Genotypes") -> "Kinship | Literal['loco']":
    if args.pedigree:
        table = read_table(args.pedigree, na=args.na)
        found = _usual_columns(table)
        columns = args.pedigree_columns or [found.get(role) for role in _USUAL_NAMES]
        if len(columns) not in (3, 4) or None in columns[:3]:
            raise DataError(
                "name the pedigree's columns with --pedigree-columns ID,FATHER,MOTHER; "
                f"{args.pedigree} has {listed(table.columns)}"
            )
        return genetics.pedigree_kinship(table, *columns)
    if args.kinship == "loco":
        return "loco"
    if args.kinship == "fam":
        return genetics.pedigree_kinship(genotypes.individuals, "individual", family="family")
    if args.kinship in ("centered", "standardized"):
        return genetics.genomic_kinship(genotypes, args.kinship, threads=args.threads)
    return genetics.read_kinship(args.kinship, genotypes.ids, repair=args.repair)


def _draw(scan: "Scan", manhattan: str, qq: str) -> None:
    from matplotlib.figure import Figure  # unlike pyplot, it needs no display

    for plot, size, path in (scan.manhattan, (11, 4), manhattan), (scan.qq, (4.5, 4.5), qq):
        figure = Figure(figsize=size, layout="constrained")
        plot(figure.subplots())
        with atomic_write(path) as file:
            figure.savefig(file, format="png", dpi=150)


def _as_json(scan: "Scan", files: list[str]) -> str:
    facts = ("formula", "test", "individuals", "heritability", "inflation")
    return output.as_json(
        {name: getattr(scan, name) for name in facts}
        | {
            "tested": len(scan.table),
            "excluded": scan.excluded["reason"].value_counts(),
            "threshold": scan.threshold(),
            "top": scan.top(),
            "files": files,
        }
    )
