"""The settings of a result, and the call that reproduces it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.arguments import names_of
from pdmonitor._base.errors import listing
from pdmonitor._frames.calendar import NEVER
from pdmonitor._report import panel_lines
from pdmonitor._results.view import View, once_per_view, runs_where
from pdmonitor._run.literals import code
from pdmonitor._run.settings import Settings, given
from pdmonitor._run.slopes import is_pooled

_NOT_RECORDED = names_of(affects_result=False)


def settings_table(view: View) -> dict[str, str]:
    """Return every setting as text, then the components and the version."""
    table = dict(_arguments_as_code(view))
    for slot, components in view.configuration.used.items():
        names = [code(component).removeprefix("pm.") for component in components]
        table[slot] = "; ".join(names)
    if view.calendar.zone:
        table["time zone"] = view.calendar.zone
    table["pdmonitor version"] = view.ds.attrs.get("pdmonitor_version", "unknown")
    return table


@once_per_view
def _arguments_as_code(view: View) -> dict[str, str]:
    """Return the arguments that would give this result again, each as Python code."""
    arguments = {
        name: value
        for name, value in given(view.settings).items()
        if name not in _NOT_RECORDED
    }
    if "pairs" in arguments:  # they take the place of y and x, at the front
        pairs = list(arguments.pop("pairs"))
        del arguments["y"], arguments["x"]
        arguments = {"pairs": pairs, **arguments}
    is_start_swept = "start" in view.configuration.sweeps
    if "start" not in arguments:
        arguments |= _starts(view)
    elif isinstance(arguments["start"], dict) and not is_start_swept:
        # Unlike a dict, a Series may name series that the frame does not have.
        arguments["start"] = pd.Series(arguments["start"])
    return {name: code(value) for name, value in arguments.items()}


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


class Reproduction(NamedTuple):
    """A command, or a Python statement, that makes a result again."""

    lines: list[str]  # of the command or the statement itself
    preamble: list[str]  # the comments and imports that go before a statement

    def in_full(self) -> str:
        """Return text that can be pasted and run."""
        return "\n".join([*self.preamble, *self.lines])

    def on_one_line(self) -> str:
        """Return the command or the statement alone, for a cell of a workbook."""
        return " ".join(line.strip() for line in self.lines)


def reproducing_call(view: View) -> str:
    """Return the command that made a result, or else Python that makes it from df."""
    return reproduction(view).in_full()


def reproduction(view: View) -> Reproduction:
    """Return the parts of `reproducing_call`."""
    command = str(view.ds.attrs.get("command", ""))
    if command and command.split()[1] != "watch":  # that one needs its state file
        return Reproduction(command.split("\n"), preamble=[])
    statement = _statement(view)
    preamble = [f"# {line}" for line in command.splitlines()]
    preamble += [f"# {comment}" for comment in _comments(view)]
    if any("pd." in line for line in statement):
        preamble.append("import pandas as pd")
    preamble += ["import pdmonitor as pm", ""]
    return Reproduction(statement, preamble)


def _statement(view: View) -> list[str]:
    """Return the lines of a call with every argument that is not at its default."""
    arguments = _arguments_as_code(view)
    # Under calibration="auto", leaving out the default trend would let it be chosen.
    defaults = Settings(trend=None if view.settings.calibration else "c")
    argument_lines = [
        f"    {name}={text},"
        for name, text in arguments.items()
        if text != code(getattr(defaults, name))
    ]
    has_start = "start" in arguments
    function = "pm.backtest" if has_start else "pm.calibrate"
    closing = ")" if has_start else ").result()"
    return [f"ds = {function}(", "    df,", *argument_lines, closing + _selection(view)]


def _comments(view: View) -> list[str]:
    """Say what df must hold, and where the call may not give the same result."""
    which_series = ""
    if view.panel and view.configuration.n_series is None:
        which_series = f", of these {view.ds.sizes[view.panel]:,} series"
    comments = [f"df holds the rows that were monitored{which_series}."]
    if view.configuration.is_earlier:
        comments.append("An earlier release made this; see Upgrading for differences.")
    if "forgotten" in view.ds.attrs:
        comments.append("Drop the forgotten rows from it; controls() lists them.")
    without_entry = runs_where(view.flat("status") == "no-entry")
    if without_entry:
        labels = view.series()
        names = listing(repr(labels[run]) for run in without_entry)
        comments.append(f"Leave out the series that have no entry: {names}.")
    if view.is_open_ended:
        comments.append("Its threshold is for these rows; the live one has no end.")
    if panel_lines.lapsed_correction(view):
        comments.append("Series joined later, and this call would correct for them.")
    if is_pooled(view.settings.beta):
        comments.append("It pools all series; a live monitor keeps its first slopes.")
    return comments


def _selection(view: View) -> str:
    """Return the code that picks this part of the whole result, or ""."""
    configuration = view.configuration
    sweeps = configuration.sweeps.values()
    all_labels = {sweep.dimension: sweep.labels for sweep in sweeps}
    picked = {}
    for dim in [*all_labels, str(configuration.dimension)]:
        if dim not in view.ds.coords:
            continue
        labels = np.asarray(view.ds[dim]).tolist()
        if dim == view.panel and configuration.n_series in (None, len(labels)):
            continue  # df decides which series there are
        if labels != all_labels.get(dim):
            picked[dim] = labels
    return f".sel({picked})" if picked else ""
