"""Reading the argument ``beta``."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError, check_number, listing, suggestion
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.text import same_name
from pdmonitor._driver.slopes import GivenSlopes


def is_pooled(beta: Any) -> bool:
    """Return whether the slopes are to be estimated from all series together."""
    return isinstance(beta, str) and beta == "pooled"


def given_slopes(
    beta: Any, x: Sequence[Hashable], every_x: Sequence[Hashable], is_pairs: bool
) -> GivenSlopes | None:
    """Return the slopes that ``beta`` fixes in x; ``every_x`` spans a sweep over x."""
    if beta is None or is_pooled(beta):
        return None
    if isinstance(beta, Mapping):
        if is_pairs:
            raise InputError("With pairs=, beta= must be one number for all pairs.")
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
    return GivenSlopes.of(np.array([by_column.get(name, np.nan) for name in x]))


def _by_column(beta: Mapping[Any, Any], x: Sequence[Hashable]) -> dict[Hashable, float]:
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
                "over slopes, give a list."
            )
        if names[0] in by_column:
            raise InputError(f"beta= gives the slope of {names[0]!r} twice. Drop one.")
        check_number(f"The slope of {key!r} in beta=", slope)
        by_column[names[0]] = float(slope)
    return by_column
