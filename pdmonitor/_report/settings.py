"""The settings of a result, and the call that reproduces it."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.arguments import names_of
from pdmonitor._base.errors import listing
from pdmonitor._frames.calendar import NEVER
from pdmonitor._report import panel_lines
from pdmonitor._results.view import View
from pdmonitor._run.literals import code
from pdmonitor._run.settings import Settings, given
from pdmonitor._run.slopes import is_pooled

_NOT_RECORDED = names_of(affects_result=False)


def settings_table(view: View) -> dict[str, str]:
    """Return every setting as text, then the components and the version."""
    found = {name: code(value) for name, value in _arguments(view).items()}
    for slot, used in view.configuration.used.items():
        found[slot] = "; ".join(code(each).removeprefix("pm.") for each in used)
    if view.calendar.zone:
        found["time zone"] = view.calendar.zone
    found["pdmonitor version"] = view.ds.attrs.get("pdmonitor_version", "unknown")
    return found


def _arguments(view: View) -> dict[str, Any]:
    found = {k: v for k, v in given(view.settings).items() if k not in _NOT_RECORDED}
    if "pairs" in found:
        found = {"pairs": list(found.pop("pairs")), **found}
        del found["y"], found["x"]
    if (
        isinstance(found.get("start"), dict)
        and "start" not in view.configuration.sweeps
    ):
        found["start"] = pd.Series(found["start"])  # unlike a dict, it may have more
    return found if "start" in found else found | _starts(view)


def _starts(view: View) -> dict[str, Any]:
    """Return where monitoring began, for a live monitor that was given no start."""
    ordinals = view.ordinals("monitoring_start")
    starts = {
        label: view.calendar.argument(ordinal)
        for label, ordinal in zip(view.series(), ordinals.tolist(), strict=True)
        if ordinal != NEVER
    }
    if not starts:
        return {}
    distinct = set(starts.values())
    return {"start": pd.Series(starts) if len(distinct) > 1 else distinct.pop()}


def reproducing_call(view: View) -> str:
    """Return the command that made a result, or else Python that makes it from df."""
    command = str(view.ds.attrs.get("command", ""))
    if command and command.split()[1] != "watch":  # that one needs its state file
        return command
    # Under calibration="auto", leaving out the default trend would let it be chosen.
    usual = Settings(trend=None if view.settings.calibration else "c")
    arguments = {name: code(value) for name, value in _arguments(view).items()}
    lines = [
        f"    {name}={text},"
        for name, text in arguments.items()
        if text != code(getattr(usual, name))
    ]
    opening, closing = "pm.backtest(", ")"
    if "start" not in arguments:
        opening, closing = "pm.calibrate(", ").result()"
    body = "\n".join([f"ds = {opening}", "    df,", *lines, closing + _selection(view)])
    comments = [f"# {command}"] if command else []
    is_apart = view.panel and view.configuration.n_series is None
    series = f", of these {view.ds.sizes[view.panel]:,} series" if is_apart else ""
    comments.append(f"# df holds the rows that were monitored{series}.")
    if view.configuration.is_earlier:
        comments.append(
            "# An earlier release made this; see Upgrading for differences."
        )
    if "forgotten" in view.ds.attrs:
        comments.append("# Drop the forgotten rows from it; controls() lists them.")
    if (waiting := view.flat("status") == "no-entry").any():
        names = listing(map(repr, itertools.compress(view.series(), waiting)))
        comments.append(f"# Leave out the series that have no entry: {names}.")
    if view.is_open_ended:
        comments.append("# Its threshold is for these rows; the live one has no end.")
    if panel_lines.lapsed_correction(view):
        comments.append("# Series joined later, and this call would correct for them.")
    if is_pooled(view.settings.beta):
        comments.append("# It pools all series; a live monitor keeps its first slopes.")
    imports = ["import pandas as pd"] * ("pd." in body) + ["import pdmonitor as pm"]
    return "\n".join([*comments, *imports, "", body])


def _selection(view: View) -> str:
    """Return the code that picks this part of the whole result, or ""."""
    stored, picked = view.configuration, {}
    whole = {sweep.dimension: sweep.labels for sweep in stored.sweeps.values()}
    for dim in [*whole, str(stored.dimension)]:
        if dim in view.ds.coords:
            own = np.asarray(view.ds[dim]).tolist()
            is_whole_panel = dim == view.panel and stored.n_series in (None, len(own))
            if own != whole.get(dim) and not is_whole_panel:
                picked[dim] = own
    return f".sel({picked})" if picked else ""
