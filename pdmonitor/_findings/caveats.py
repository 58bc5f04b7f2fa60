"""The doubts about a run, in words for any reader, the gravest first."""

from typing import NamedTuple

import numpy as np

from pdmonitor._findings.notes import Notes, excursions
from pdmonitor._results import seeds
from pdmonitor._results.view import View


class Caveat(NamedTuple):
    """A doubt, and how a table refers to it."""

    mark: str  # in a terminal
    word: str  # on a page
    text: str
    matters: str = "always"  # or with an "alarm", in "silence", or "never": told apart


class Remark(NamedTuple):
    """A statement for any reader, and what an analyst can do about it."""

    text: str
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.advice}".strip()


_TOO_MANY = "false alarms may be more frequent than stated"
CAVEATS = {
    "mismatch": Caveat(
        "x",
        "mismatch",
        "The monitor's parts do not fit together, so its verdict may mean nothing.",
    ),
    "made by seed": Caveat(
        "s",
        "random alarm",
        "The monitor's own random numbers made this alarm, not the data.",
        "never",
    ),
    "some by seed": Caveat(
        "p",
        "partly random",
        "The monitor's own random numbers made some of these alarms, but not all.",
        "never",
    ),
    "withdrawn": Caveat(
        "w",
        "alarm withdrawn",
        "An alarm was announced that the revised data no longer support.",
        "never",
    ),
    "first row": Caveat(
        "c",
        "calibration",
        "The calibration rows alone raised this alarm, so it marks no new break.",
    ),
    "excursion": Caveat(
        "g",
        "large gap",
        "The gap went far beyond its usual range, and raised no alarm.",
    ),
    "frozen": Caveat(
        "z",
        "frozen",
        "The data repeat one value for a while, as when a feed has stopped.",
    ),
    "hole": Caveat(
        "h", "hole", "Rows are missing under a trend, which can raise a false alarm."
    ),
    "drift": Caveat(
        "d", "drift", "Renewals have followed a drift past the first line's margin."
    ),
    "corridor": Caveat(
        "m",
        "margin",
        "The evidence was enough for an alarm, but only while the gap was inside the "
        "margin or on the other side.",
    ),
    "weak relation": Caveat(
        "",
        "",
        "The calibration is only weak evidence of a relationship, so there may have "
        "been none to break.",
    ),
    "blind": Caveat(
        "?", "weak", "Only a very large shift would have been found.", "silence"
    ),
    "repair": Caveat(
        "b",
        "blunt",
        "A calibration has a trend, unusual rows, a step or seasons, which can hide "
        "a break.",
    ),
    "outliers": Caveat(
        "o", "outlier", "Some rows are outliers, or were set aside as such.", "never"
    ),
    "seed": Caveat(
        "*",
        "seed",
        "The verdict or its date depends on the monitor's random numbers.",
        "never",
    ),
    "persistence": Caveat(
        "!", "persistent", f"Gaps close slowly, so {_TOO_MANY}.", "alarm"
    ),
    "regressors": Caveat(
        "r", "many regressors", f"With so many regressors, {_TOO_MANY}.", "alarm"
    ),
    "filled": Caveat(
        "a",
        "set aside",
        f"With rows set aside under this method, {_TOO_MANY}.",
        "alarm",
    ),
    "far tail": Caveat("t", "low level", f"At so low a level, {_TOO_MANY}.", "alarm"),
    "forgotten": Caveat("f", "rows removed", "The operator removed some rows as bad."),
    "rare season": Caveat(
        "e", "rare season", "Some rows are in a season too rare to be given an effect."
    ),
}


def concerned(view: View, notes: Notes) -> dict[str, set[int]]:
    """Return the runs that each caveat concerns."""
    found = {rule: set(notes.get(rule, ())) for rule in CAVEATS}
    made = seeds.by_seed(view)
    some = made.any(axis=1) & (made != view.has_alarm()).any(axis=1)
    found["made by seed"] = set(np.flatnonzero(seeds.only_by_seed(view)).tolist())
    found["some by seed"] = set(np.flatnonzero(some).tolist())
    found["seed"] -= found["made by seed"] | found["some by seed"]
    return found


def gravest(view: View, notes: Notes, is_weak: bool) -> str:
    """Return the caveat that matters most to a lone run's verdict, or "".

    ``is_weak`` says that its calibration shows no clear cointegration.
    """
    rules = {rule for rule, runs in concerned(view, notes).items() if runs}
    rules |= {"weak relation"} if is_weak else set()
    counts = "always", "alarm" if view.alarmed()[0] else "silence"
    found = [r for r, c in CAVEATS.items() if r in rules and c.matters in counts]
    if found[:1] == ["excursion"]:  # the story may tell of another, so give its dates
        return excursions(view)[0].sentence(view)
    return CAVEATS[found[0]].text if found else ""
