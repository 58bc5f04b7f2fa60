"""Arguments that have an entry for each series of a panel."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pdmonitor._base.arguments import names_of
from pdmonitor._base.errors import InputError, listing, warn
from pdmonitor._base.text import same_name, series_key, tidy
from pdmonitor._run.settings import Settings

BY_SERIES = names_of(by_series=True)


def by_series(
    name: str, value: Any, labels: list[Any], is_pairs: bool = False
) -> "pd.Series[Any] | None":
    """Return an argument's entries by `series_key`, or None if it is not by series.

    A Series is by series, and may have entries for series that are not here. A dict
    is by series if its keys are labels, and otherwise a sweep.
    """
    if labels == [None] or not isinstance(value, Mapping | pd.Series):
        return None
    keys = [
        "~".join(map(str, key)) if is_pairs and isinstance(key, tuple) else key
        for key in value.keys()  # noqa: SIM118
    ]
    matched = _matched_keys(keys, labels)
    label_keys = {series_key(label) for label in labels}
    if isinstance(value, Mapping) and set(matched) != label_keys:
        known = set(labels)
        others = [key for key in keys if key not in known]
        if len(others) == len(keys):
            return None
        # A sweep over margins may well be labelled by numbers, as series may be.
        if name == "margin" and not any(isinstance(key, str) for key in keys):
            warn(
                "margin= is taken as a sweep, although some of its keys are series "
                "labels. For a margin by series, pass a pandas Series.",
                UserWarning,
            )
            return None
        if others:
            raise InputError(
                f"{name}= mixes series labels with other keys ({listing(others)}). Use "
                "only series labels for a value by series, and none for a sweep. A "
                "pandas Series may have further labels."
            )
    has_repeats = len(set(matched)) < len(matched)
    starts_no_series = name == "start" and label_keys.isdisjoint(matched)
    if has_repeats or starts_no_series:
        raise InputError(f"A Series for {name}= must have each series label once.")
    return pd.Series([entry for _, entry in value.items()], matched, dtype=object)


def _matched_keys(keys: Iterable[Any], labels: Iterable[Any]) -> list[str]:
    """Return each key as a `series_key`, in the letter case of its label."""
    exact = {series_key(label) for label in labels}
    loose = {tidy(text).casefold(): text for text in sorted(exact)}
    matched = []
    for key in keys:
        text = series_key(key)
        if text not in exact:
            text = loose.get(tidy(text).casefold(), text)
        matched.append(text)
    return matched


def with_entries(
    settings: Settings, x: list[Hashable], labels: list[Any], is_pairs: bool
) -> Settings:
    """Return settings whose margins and slopes by series are in `settled` form."""
    if by_series("direction", settings.direction, labels, is_pairs) is not None:
        raise InputError(
            "direction= is the same for all series, and a dict of it is a sweep. Run "
            "such series apart."
        )
    arguments = {
        name: settled(name, getattr(settings, name), x, labels, is_pairs)
        for name in BY_SERIES
    }
    return replace(settings, **arguments)


def settled(
    name: str, value: Any, x: list[Hashable], labels: list[Any], is_pairs: bool
) -> Any:
    """Return ``margin`` or ``beta`` with any values by series as a pandas Series.

    The index of that Series holds each `series_key`. In a sweep, each of the swept
    values is converted separately.
    """
    if name == "beta" and isinstance(value, pd.DataFrame):
        value = pd.Series(value.to_dict("records"), value.index)
    elif name == "beta" and not is_pairs and _is_by_column(value, x, labels):
        return dict(value.items())
    if labels == [None] and isinstance(value, pd.Series):
        raise InputError(f"A value of {name}= for each series needs a panel.")
    entries = by_series(name, value, labels, is_pairs)
    if entries is not None:
        return entries.dropna()
    if isinstance(value, list):
        return [settled(name, each, x, labels, is_pairs) for each in value]
    if isinstance(value, Mapping) and name == "margin":
        return {
            key: settled(name, margin, x, labels, is_pairs)
            for key, margin in value.items()
        }
    return value


def _is_by_column(beta: Any, x: Sequence[Hashable], labels: list[Any]) -> bool:
    """Return whether ``beta`` is keyed by regressors, and not by series."""
    if not isinstance(beta, Mapping | pd.Series):
        return False
    keys = list(beta.keys())
    if all(any(same_name(key, name) for name in x) for key in keys):
        return True
    # Keys that name no series are taken as misspelt regressors, and refused later.
    label_keys = {series_key(label) for label in labels}
    return label_keys.isdisjoint(_matched_keys(keys, labels))


def lacking(settings: Settings, labels: Sequence[Any]) -> str:
    """Name the series that have no margin or slope of their own, or return ""."""
    faults = []
    for name in BY_SERIES:
        entries = getattr(settings, name)
        if not isinstance(entries, pd.Series):
            continue
        absent = [
            repr(label) for label in labels if series_key(label) not in entries.index
        ]
        if absent:
            faults.append(f"{name}= has no entry for the series {listing(absent)}.")
    return " ".join(faults)
