"""Reading the argument ``beta``."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, check_number, listing, suggestion
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.text import in_series, same_name
from pdmonitor._base.types import Floats
from pdmonitor._driver.slopes import GivenSlopes


def is_pooled(beta: Any) -> bool:
    """Return whether the slopes are to be estimated from all series together."""
    return isinstance(beta, str) and beta == "pooled"


def given_slopes(
    beta: Any, x: Sequence[Hashable], every_x: Sequence[Hashable], is_pairs: bool
) -> GivenSlopes | None:
    """Return the slopes of ``x`` that ``beta`` fixes, or None if it fixes none.

    ``every_x`` has the regressors of all sweep points, any of which ``beta`` may name.
    """
    if beta is None or is_pooled(beta):
        return None
    if not isinstance(beta, pd.Series):
        return GivenSlopes.of(_slopes(beta, x, every_x, is_pairs))
    rows = []
    for key, entry in beta.items():
        try:
            rows.append(_slopes(entry, x, every_x, is_pairs))
        except InputError as error:
            raise InputError(in_series(key, error)) from None
        if (np.isnan(rows[-1]) != np.isnan(rows[0])).any():
            raise InputError(
                f"beta= gives the slopes of other regressors for {key!r} than for "
                f"{beta.index[0]!r}. Give the same ones for every series."
            )
    mask = ~np.isnan(rows[0])
    if not mask.any():
        return None
    values = np.array(rows)[:, mask]
    return GivenSlopes(tuple(mask.tolist()), values, series=tuple(beta.index))


def _slopes(
    beta: Any, x: Sequence[Hashable], every_x: Sequence[Hashable], is_pairs: bool
) -> Floats:
    """Return a slope for each regressor, with NaN for those that are estimated."""
    if isinstance(beta, Mapping):
        if is_pairs:
            raise InputError(
                "With pairs=, beta= must be one number for all pairs, or have a number "
                "for each pair by its label, such as 'WTI~Brent'."
            )
        by_column = _by_column(beta, every_x)
    else:
        check_number("beta, if not 'pooled' or a dict by column,", beta)
        if len(x) != 1:
            advice = "Leave it out."
            if x:
                advice = Message(
                    "Name its column, as in ", remedy("slope", x[0], beta), "."
                )
            fault = f"beta={beta} is the slope of a single regressor, and there are"
            raise InputError(Message(f"{fault} {len(x)}. ", advice))
        by_column = {x[0]: float(beta)}
    return np.array([by_column.get(name, np.nan) for name in x])


def _by_column(beta: Mapping[Any, Any], x: Sequence[Hashable]) -> dict[Hashable, float]:
    """Match the keys of ``beta`` to regressors, and check each slope."""
    by_column = {}
    for key, slope in beta.items():
        # Saved settings and command lines hold every name as text.
        names = [name for name in x if str(name) == str(key)]
        if not names:
            names = [name for name in x if same_name(name, key)]
        if len(names) != 1:
            raise InputError(
                f"beta= gives a slope for {key!r}, which is not one of the regressors "
                f"({listing(map(repr, x)) or 'none'}).{suggestion(key, x)} To sweep "
                "over slopes, give a list; for a slope by series, use their labels."
            )
        if names[0] in by_column:
            raise InputError(f"beta= gives the slope of {names[0]!r} twice. Drop one.")
        check_number(f"The slope of {key!r} in beta=", slope)
        by_column[names[0]] = float(slope)
    return by_column
