"""The opening sentences of a report: the verdict and its false-alarm chance."""

import numpy as np
import pandas as pd

from pdmonitor._base.text import counted, label_text
from pdmonitor._frames.calendar import NEVER
from pdmonitor._report import notes, panel_lines, seeds, text
from pdmonitor._report.view import View


def opening(view: View, table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the verdict with the chance of a false alarm, and any remarks on it."""
    if not view.ran().any():
        return [f"Nothing could be run: the status is '{view.flat('status')[0]}'."], []
    if not view.numbers("n_monitored").any():
        return ["The monitor is calibrated, and no row has been monitored yet."], []
    remarks: list[str] = []
    if view.panel:
        n_points, chance = len(view.points()), table["expected_false_alarms"].to_numpy()
        verdicts, remarks = panel_lines.verdicts(view)
        tallies = panel_lines.tallies(view, chance)
        found, remarks = verdicts + tallies[-n_points:], tallies[:-n_points] + remarks
    else:
        found = [_of_a_sweep(view)] if view.dims else _of_one_run(view, table.iloc[0])
    if not view.dims and (corridor := view.corridors[0]):
        words = notes.corridor_words(corridor)
        found.append(f"A break counts only while {view.y_names()[0]} is {words}.")
    if not view.dims and view.awaits_restart()[0]:
        found.append("Since its last alarm it waits for enough rows to start again.")
    return [*found, _chance(view, table)], remarks


def _of_one_run(view: View, run: "pd.Series[str]") -> list[str]:
    first, count = view.ticks("alarm_time")[0], int(view.has_alarm().sum())
    if view.is_reverse[0]:
        return [notes.appearing(view)[0]]
    if first == NEVER:
        return [
            "There is no alarm: the monitor signalled no break in this relationship."
        ]
    if (
        seeds.by_seed(view).sum() == count
        and not view.numbers("final_alarm_probability")[0] > 0.5
    ):
        return [
            f"There is an alarm at {view.text(first)}, but the monitor's own random "
            "numbers raised it, so it is no evidence of a break."
        ]
    if count > 1:
        last = view.by_episode("alarm_time")[view.has_alarm()].max()
        return [
            f"The monitor signalled {count} breaks in this relationship, the first at "
            f"{view.text(first)} and the latest at {view.text(last)}."
        ]
    found = f"The monitor signalled a break in this relationship at {view.text(first)}"
    gap = text.gap_facts(view, run.dropna(), verb="was").get("at the alarm")
    return [f"{found}, when {gap}." if gap else f"{found}."]


def _of_a_sweep(view: View) -> str:
    alarms, tried = view.ticks("alarm_time"), counted(int(view.ran().sum()), "setting")
    found = alarms[alarms != NEVER]
    if not found.size:
        return f"There is no alarm under any of the {tried} tried."
    first, last = view.text(found.min()), view.text(found.max())
    dates = f"at {first}" if first == last else f"between {first} and {last}"
    return f"There is an alarm under {len(found)} of the {tried} tried, {dates}."


def _chance(view: View, table: pd.DataFrame) -> str:
    first, last = (
        label_text(date)
        for date in (table["monitoring_start"].min(), table["monitoring_end"].max())
    )
    span = f"Monitoring ran from {first} to {last}"
    levels = view.numbers("nominal_alpha")[view.ran()]
    if notes.mismatches(view) or np.isnan(levels).any():
        return f"{span}, and the chance of a false alarm is not known."
    low, high = (f"{100 * each:.2g}%" for each in (levels.min(), levels.max()))
    whose = ""
    if view.panel:
        whose = " for each series"
    elif view.dims:
        whose = " for each setting"
    each = "each" if view.settings.renew else "a"
    sentence = (
        f"{span}, with the chance of a false alarm set to "
        f"{low if low == high else f'{low} to {high}'}{whose} over {each} horizon of "
        f"{text.horizon_length(view)}."
    )
    if (notes.over_rejects(view) | notes.has_many_regressors(view)).any():
        sentence += " On these data that chance may be higher: see the notes."
    return sentence
