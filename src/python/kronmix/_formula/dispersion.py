"""Parsing `dispersion=`, the terms on which the residual variance depends."""

from kronmix import _limits
from kronmix._errors import FormulaError
from kronmix._formula.expansion import expand
from kronmix._formula.scanning import as_call, split, summands
from kronmix._formula.syntax import Formula


def with_dispersion(formula: Formula, text: str) -> Formula:
    """Return the formula with these terms for its dispersion. Their intercept is implied."""
    if not isinstance(text, str):
        raise TypeError(
            f"dispersion= must be a string such as 'np.log(x) + arm', not {type(text).__name__}"
        )
    _limits.check_limit(len(text), _limits.FORMULA_CHARACTERS, "characters in dispersion=")
    text = text.strip().removeprefix("~").strip()
    if not text or len(split(text, "~")) > 1 or _has_random_term(text):
        raise FormulaError(
            f"dispersion={text!r} must be fixed terms alone, as in 'np.log(x) + arm', with no "
            "response and no random term"
        )
    code: set[str] = set()
    doubts = list(formula.doubts)
    terms = tuple(term for term in expand(text, code, doubts) if term)
    for name in (name for term in terms for name in term):
        if name in code and name.startswith("offset("):
            raise FormulaError(
                f"dispersion= takes no {name}. For a known multiple of the variance, pass its "
                "reciprocal as weights=."
            )
        if name == formula.response:
            raise FormulaError(f"the response {name!r} cannot be a term of dispersion=")
    return formula._replace(
        dispersion=terms, dispersion_text=text, code=formula.code | code, doubts=tuple(doubts)
    )


def _has_random_term(text: str) -> bool:
    calls = (as_call(piece) for _, piece in summands(text))
    return any(call and not call[0] and len(split(call[1], "|")) > 1 for call in calls)
