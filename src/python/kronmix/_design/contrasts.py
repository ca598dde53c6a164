"""Treatment and sum codings of terms, with the columns and names that formulaic would give."""

from collections.abc import Container, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from kronmix import _limits
from kronmix._design.terms import Term
from kronmix._formula.syntax import Names
from kronmix._frame.frame import Frame
from kronmix._table.variables import Contrast, Factor
from kronmix._types import Floats, Integers

Part: TypeAlias = tuple[tuple[str, bool], ...]  # factors, and whether each loses a column


class CodedColumns(NamedTuple):
    """Coded columns of a term: products of factors' columns, each times the term's covariates."""

    term: Term
    weights: dict[str, Floats]  # for each factor, levels × columns
    labels: list[str]

    def values(self, levels: Mapping[str, Integers], n_rows: int) -> Floats:
        """Return the factors' share of the columns, for rows at these levels."""
        shares = [weights.take(levels[name], axis=0) for name, weights in self.weights.items()]
        return reduce(np.multiply, shares) if shares else np.ones((n_rows, 1))


def code_terms(terms: Sequence[Term], frame: Frame, coding: str) -> list[CodedColumns]:
    """Code terms so that none repeats what the earlier ones span. `coding` may also be "full"."""
    if not any(term.factors for term in terms):
        return [CodedColumns(term, {}, term.labels(frame, {})) for term in terms]
    parts: tuple[tuple[Part, ...], ...]
    if coding == "full":
        parts = tuple((tuple((name, False) for name in term.factors),) for term in terms)
    else:
        parts = _parts(tuple((term.factors, term.covariates) for term in terms))
    return [
        _code_part(term, part, frame, coding)
        for term, its_parts in zip(terms, parts, strict=True)
        for part in its_parts
    ]


@lru_cache(maxsize=256)
def _parts(terms: tuple[tuple[Names, Names], ...]) -> tuple[tuple[Part, ...], ...]:
    """Give each term those interactions of its factors that no earlier term has spanned."""
    spanned: set[tuple[frozenset[str], frozenset[str]]] = set()
    coded = []
    for factors, covariates in terms:
        _limits.check_limit(
            2 ** len(factors), _limits.FORMULA_PRODUCTS, "margins of an interaction"
        )
        new: list[Part] = []
        for chosen in product((True, False), repeat=len(factors)):
            subset = [name for name, kept in zip(factors, chosen, strict=True) if kept]
            key = frozenset(subset), frozenset(covariates)
            if key not in spanned:
                spanned.add(key)
                new.append(tuple((name, True) for name in subset))
        coded.append(_merged(sorted(new, key=len)))
    return tuple(coded)


def _merged(parts: list[Part]) -> tuple[Part, ...]:
    """Apply, while it can be, the rule: A + A:(b less a column) = A:(all of b)."""
    done: dict[Part, None] = {}
    for part in parts:
        while (i := _mergeable(part, done)) is not None:
            del done[part[:i] + part[i + 1 :]]
            part = (*part[:i], (part[i][0], False), *part[i + 1 :])
        done[part] = None
    return tuple(sorted(done, key=len))


def _mergeable(part: Part, done: Container[Part]) -> int | None:
    """Return the place of the last factor that lost a column, and without which `part` is done."""
    for i in reversed(range(len(part))):
        _, is_reduced = part[i]
        if is_reduced and part[:i] + part[i + 1 :] in done:
            return i
    return None


def _code_part(term: Term, part: Part, frame: Frame, coding: str) -> CodedColumns:
    """Multiply out the factors' columns, the first varying fastest, and skip those all zero."""
    weights: dict[str, Floats] = {}
    labels: dict[str, list[str]] = {}
    for name, reduced in part:
        matrix, names = _contrast(frame.factors[name], coding if reduced else "full")
        if weights and term.cells:
            levels = term.cells.levels()
            so_far = CodedColumns(term, weights, []).values(levels, term.n_cells)
            own, earlier = np.nonzero(np.abs(matrix[levels[name]]).T @ np.abs(so_far))
            _limits.check_limit(
                len(own),
                _limits.FIXED_COLUMNS,
                f"coded columns of {term.name}",
                "Try coding='sas'.",
            )
            weights = {key: each[:, earlier] for key, each in weights.items()}
            labels = {key: [each[i] for i in earlier.tolist()] for key, each in labels.items()}
            matrix, names = matrix[:, own], [names[i] for i in own.tolist()]
        weights[name], labels[name] = matrix, names
    return CodedColumns(term, weights, term.labels(frame, labels))


def _contrast(factor: Factor, coding: str) -> Contrast:
    identity = np.eye(len(factor.levels))
    if coding == "full":
        return Contrast(identity, factor.labels)
    if factor.contrast:
        return factor.contrast
    if coding == "treatment":
        return Contrast(identity[:, 1:], [f"T.{label}" for label in factor.labels[1:]])
    identity[-1] = -1
    return Contrast(identity[:, :-1], [f"S.{label}" for label in factor.labels[:-1]])
