"""Values of the covariance parameters that the user states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kronmix._design.design import Design
from kronmix._errors import FormulaError
from kronmix._messages import listed, unknown
from kronmix._types import Floats


def parameter_values(design: Design, stated: Any, option: str) -> Floats:
    """Put values labelled by (group, name), or by group alone, in the order of the parameters.

    `option` is the argument that they came in. A "prior" may leave some out.
    """
    is_prior, labels = option == "prior", design.parameter_labels
    if not isinstance(stated, Mapping | pd.Series):
        raise TypeError(f"{option} must be a dict by group, such as {{'block': 2, 'Residual': 1}}")
    values = np.array([float(each.term < 0) if is_prior else np.nan for each in design.parameters])
    for key, value in stated.items():
        places = [i for i, label in enumerate(labels) if key in (label, label[0])]
        if not places:
            valid = dict.fromkeys(label if isinstance(key, tuple) else label[0] for label in labels)
            raise FormulaError(f"in {option}=: {unknown('group or parameter', key, valid)}")
        if len(places) > 1 and not is_prior:
            raise ValueError(
                f"in {option}=: {key!r} has several parameters; give each as (group, name)"
            )
        try:
            values[places] = value
        except (TypeError, ValueError) as error:
            raise type(error)(f"in {option}=: {key!r} must be a number, not {value!r}") from None
    lacking = [labels[i] for i in np.flatnonzero(~np.isfinite(values))]
    if lacking:
        raise ValueError(f"{option}= needs a finite value for {listed(lacking)}")
    return values


def starting_values(design: Design, method: object, prior: Any, start: Any) -> Floats | None:
    """Return the core's starting point, from whichever of `prior=` and `start=` was given."""
    if prior is None:
        return None if start is None else parameter_values(design, start, "start")
    if start is not None or method not in ("minque", "iminque"):
        raise ValueError("prior= goes with method='minque' or 'iminque', and without start=")
    return parameter_values(design, prior, "prior")
