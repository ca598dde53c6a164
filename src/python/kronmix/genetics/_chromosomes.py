"""The names of chromosomes, which files spell in several ways."""

import re

import numpy as np
import pandas as pd

from kronmix._types import Indices

_NAMED = {"X": 1, "Y": 2, "XY": 3, "MT": 4}


def chromosomes(labels: "pd.Series[str]") -> tuple[Indices, list[str]]:
    """Return each SNP's chromosome, counted in the genome's order, and the chromosomes' names.

    "1", "01", "chr1" and "Chr_01" are one chromosome.
    """
    codes, spellings = pd.factorize(labels, use_na_sentinel=False)
    found = [_bare(str(label)) for label in spellings]
    names = sorted(set(found), key=_order)
    places = {name: place for place, name in enumerate(names)}
    return np.array([places[name] for name in found], dtype=np.intp)[codes], names


def _bare(label: str) -> str:
    name = re.sub(r"(?i)^chr(?:om(?:osome)?)?[_ .-]?(?=.)", "", label.strip())
    name = re.sub(r"^0+(?=\d)", "", name)
    if name.upper() in (*_NAMED, "M"):
        return "MT" if name.upper() == "M" else name.upper()
    return name


def _order(name: str) -> tuple[int, int, str]:
    return (0, int(name), "") if name.isdecimal() else (1, _NAMED.get(name, 5), name)
