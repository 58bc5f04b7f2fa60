"""A result as the sheets of a workbook."""

import pandas as pd

from pdmonitor._base.display import heading, with_labels
from pdmonitor._base.errors import InputError
from pdmonitor._base.files import PathLike
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.workbook import MOST_ROWS, write_workbook
from pdmonitor._report import summary
from pdmonitor._report.episode_table import episode_table
from pdmonitor._report.front import Front
from pdmonitor._report.settings import reproduction, settings_table
from pdmonitor._results import verdict
from pdmonitor._results.view import View


def to_excel(view: View, path: PathLike, front: Front, with_paths: bool) -> None:
    """Write a workbook.

    The first three sheets keep the tables' own column names, for programs to read. The
    others have the headings of the web page.
    """
    with_paths = with_paths and view.has_paths
    if with_paths:
        _check_that_paths_fit(view)
    sentences = [*front.comment, *front.verdict, *front.remarks, *front.footnotes]
    sheets = {
        "summary": summary.summary_of(view),
        "alarms": summary.alarms_of(view),
        "settings": _settings(view),
        "verdict": pd.DataFrame({front.title: sentences}),
        "results": _with_headings(view, front.table),
    }
    if not verdict.refusal(view):
        test = verdict.panel_test(view).drop(columns="note")
        sheets["panel"] = _with_headings(view, test)
    if view.episodes.are_recorded:
        episodes = episode_table(view).replace({"status": {"stable": "no alarm"}})
        sheets["calibrations"] = _with_headings(view, episodes)
    if with_paths:
        sheets["paths"] = _with_headings(view, _paths(view))
    write_workbook(path, sheets, opens_at="verdict")


def _check_that_paths_fit(view: View) -> None:
    n_rows = view.n_runs * len(view.grid)
    if n_rows > MOST_ROWS:
        raise InputError(
            Message(
                f"The paths have {n_rows:,} rows, and a sheet of Excel holds "
                f"{MOST_ROWS:,}. Write fewer series, or leave the paths out with ",
                remedy("no paths"),
                ".",
            )
        )


def _settings(view: View) -> pd.DataFrame:
    """Return the settings, and last the call that reproduces the result."""
    settings = settings_table(view)
    settings["to reproduce"] = reproduction(view).on_one_line()
    return pd.Series(settings, name="value").rename_axis("setting").to_frame()


def _paths(view: View) -> pd.DataFrame:
    """Return the paths, with the fitted line in a column before the gap."""
    paths = summary.paths_of(view)
    if "gap" in paths:
        fitted = paths["observed"] - paths["gap"]
        # The user's column of series may also be called "fitted".
        paths.insert(list(paths).index("gap"), "fitted", fitted, allow_duplicates=True)
    return paths


def _with_headings(view: View, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table under the page's headings; its numbers and dates stay as such."""
    table = with_labels(table).copy()
    return table.rename(
        columns=lambda name: name if name in view.dims else heading(name)
    )
