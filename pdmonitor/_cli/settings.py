"""Turning the command's flags into the library's arguments."""

import argparse
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pdmonitor._base.arguments import with_flags
from pdmonitor._base.errors import InputError

# The flags that take numbers, which may be named, each with examples for its error.
_NUMBER_FLAGS = {
    "beta": "--beta 1, --beta pooled, --beta r=1 uc=-2 or --beta GDX~GLD=1.5",
    "margin": "--margin 0.01 or --margin GDX~GLD=0.1 SPY~IVV=0.002",
}
_BETA_WORDS = {"pooled": "pooled", "none": None}


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the library's arguments for the flags that were given.

    A flag makes a sweep only if it has several values.
    """
    given = vars(arguments)
    settings = {}
    for argument, _ in with_flags("settings", "episodes"):
        value = given.get(argument.name)
        if argument.sweeps and isinstance(value, list) and len(value) == 1:
            value = value[0]
        if value is not None:
            settings[argument.name] = value
    if arguments.pairs is not None:
        settings["pairs"] = _parse_pairs(arguments.pairs)
    for name in _NUMBER_FLAGS:
        if given[name] is not None:
            settings[name] = _parse_numbers(name, given[name])
    if arguments.stack:
        settings.setdefault("by", "series")
    return settings


def _parse_pairs(words: list[str]) -> list[tuple[str, ...]] | str:
    """Parse --pairs as a list of (y, x), or as "all" if it names no pair."""
    pairs = [tuple(word.split("~")) for word in words if word != "all"]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(
            "Give --pairs as Y~X, such as --pairs WTI~Brent, or alone for all."
        )
    return pairs or "all"


def _parse_numbers(flag: str, words: list[str]) -> Any:
    """Parse --beta or --margin as a number, a list to sweep, or a Series by name."""
    misuse = (
        f"--{flag} {' '.join(words)} is not like {_NUMBER_FLAGS[flag]}, with each name "
        "once."
    )
    names = []
    values: list[Any] = []
    for word in words:
        name, _, text = word.rpartition("=")
        names.append(name)
        if flag == "beta" and text in _BETA_WORDS:
            values.append(_BETA_WORDS[text])
            continue
        try:
            values.append(float(text))
        except ValueError:
            raise InputError(misuse) from None

    if not any(names):
        return values if len(values) > 1 else values[0]
    if not all(names) or len(set(names)) < len(names):
        raise InputError(misuse)
    if flag == "beta" and all("@" in name for name in names):
        return _slopes_by_series(names, values)
    return pd.Series(values, names, dtype=object)


def _slopes_by_series(names: list[str], slopes: list[Any]) -> "pd.Series[Any]":
    """Return each series' slopes by regressor, from names like SERIES@COLUMN."""
    by_series: dict[str, Any] = {}
    for name, slope in zip(names, slopes, strict=True):
        series, _, column = name.rpartition("@")
        by_series.setdefault(series, {})[column] = slope
    return pd.Series(by_series)


def require_columns(settings: Mapping[str, Any], opening: str = "") -> None:
    """Require the flags that say what to monitor. ``opening`` begins the error."""
    has_y_and_x = "y" in settings and "x" in settings
    if "pairs" not in settings and not has_y_and_x:
        raise InputError(f"{opening}--y and --x are needed, or --pairs.")


def columns_in(settings: Mapping[str, Any]) -> list[str] | None:
    """Return the columns that the settings use, once each, or None if they use all."""
    pairs = settings.get("pairs")
    if pairs == "all":
        return None
    if pairs is not None:
        columns = [column for pair in pairs for column in pair]
    else:
        columns = [settings["y"]]
        for entry in settings["x"]:  # in a sweep, each entry is a list of regressors
            columns += entry if isinstance(entry, list) else [entry]
    return list(dict.fromkeys(columns))
