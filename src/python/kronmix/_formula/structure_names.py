"""The names of covariance structures, as SAS, mmrm, glmmTMB, ASReml and nlme write them."""

import re

from kronmix import _core
from kronmix._errors import FormulaError
from kronmix._messages import unknown
from kronmix._options import folded

# The same matrices under other names.
_SYNONYMS = {
    "us": "un",
    "unstructured": "un",
    "ar1h": "arh1",
    "hetar1": "arh1",
    "ar1v": "ar1",
    "adh": "ante1",
    "corh": "csh",
    "idh": "diag",
    "idv": "vc",
    "homdiag": "vc",
    "simple": "vc",
    "homtoep": "toep",
    "toeplitz": "toep",
}
# Names whose arguments or parameters differ from ours, and what to write for each.
_COUNTERPARTS = {
    "corar1": "residual='ar1(time | subject)', in which each level of time is one step",
    "corcar1": "residual='sppow(time | subject)'",
    "corcompsymm": "residual='cs(1 | subject)'",
    "exchangeable": "residual='cs(1 | subject)'",
    "corsymm": "residual='un(time | subject)', which also has a variance for each time",
    "corarma": "residual='arma11(time | subject)', for p = 1 and q = 1",
    "corexp": "residual='spexp(x + y | subject)'",
    "corgaus": "residual='spgau(x + y | subject)'",
    "varident": "residual='vc(by=group)'",
    "pddiag": "the term (x || group)",
    "pdsymm": "the term (x | group)",
    "pdident": "the term vc(0 + f | group)",
    "pdcompsymm": "the term cs(0 + f | group)",
    "ou": "the term spexp(0 + time | subject)",
    "ad": "residual='ante1(time | subject)', which also has a variance for each time",
}
_SAS_BRACKETS = re.compile(
    r"\b(?:(?:ar|arh|ante)\(1\)|arma\(1, ?1\)|sp\((?:pow|exp|gau)\))(?=\s*\()", re.IGNORECASE
)


def without_brackets(text: str) -> str:
    """Write SAS's `AR(1)(...)` and `SP(POW)(...)` as `ar1(...)` and `sppow(...)`."""
    return _SAS_BRACKETS.sub(lambda match: folded(match[0]), text)


def find_structure(name: str) -> str | None:
    """Return our name for a structure, if we have it. Raise where we write it in another way."""
    word = folded(name)
    if word in _COUNTERPARTS:
        raise FormulaError(f"in place of {name}, write {_COUNTERPARTS[word]}")
    word = _SYNONYMS.get(word, word)
    return word if word in _core.structure_names() else None


def read_structure(name: str) -> str:
    """Return our name for a structure, which must exist."""
    structure = find_structure(name)
    if structure is None:
        raise FormulaError(unknown("covariance structure", name, _core.structure_names()))
    return structure
