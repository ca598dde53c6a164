"""Related individuals and genome scans."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kronmix.genetics._genomic import genomic_kinship
    from kronmix.genetics._genotypes import Genotypes, from_dosages
    from kronmix.genetics._kinship import Kinship
    from kronmix.genetics._kinship_files import read_kinship
    from kronmix.genetics._pedigree import pedigree_kinship
    from kronmix.genetics._plink import read_plink
    from kronmix.genetics._results import Scan
    from kronmix.genetics._scan import scan

__all__ = [
    "Genotypes",
    "Kinship",
    "Scan",
    "from_dosages",
    "genomic_kinship",
    "pedigree_kinship",
    "read_kinship",
    "read_plink",
    "scan",
]

# Loaded on first use: a model needs `_kinship`, while `_scan` needs models.
_MODULES = {
    "Genotypes": "_genotypes",
    "Kinship": "_kinship",
    "Scan": "_results",
    "from_dosages": "_genotypes",
    "genomic_kinship": "_genomic",
    "pedigree_kinship": "_pedigree",
    "read_kinship": "_kinship_files",
    "read_plink": "_plink",
    "scan": "_scan",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
