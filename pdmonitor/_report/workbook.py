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
from pdmonitor._report.settings import reproducing_call, settings_table
from pdmonitor._results import verdict
from pdmonitor._results.view import View


def to_excel(view: View, path: PathLike, front: Front, with_paths: bool) -> None:
    """Write the sheets for programs, and after them those in the page's words."""
    with_paths = with_paths and view.has_paths
    if with_paths and (count := view.n_runs * len(view.grid)) > MOST_ROWS:
        raise InputError(
            Message(
                f"The paths have {count:,} rows, and a sheet of Excel holds "
                f"{MOST_ROWS:,}. Write fewer series, or leave the paths out with ",
                remedy("no paths"),
                ".",
            )
        )
    code = [line.strip() for line in reproducing_call(view).split("\n")]
    call = " ".join(line for line in code if not line.startswith(("#", "import")))
    settings = settings_table(view) | {"to reproduce": call.strip()}
    sentences = [*front.comment, *front.verdict, *front.remarks, *front.footnotes]
    tables = {
        "summary": summary.summary(view.ds),
        "alarms": summary.alarms(view.ds),
        "settings": pd.Series(settings, name="value").rename_axis("setting").to_frame(),
        "verdict": pd.DataFrame({front.title: sentences}),
        "results": _in_words(view, front.table),
    }
    if not verdict.refusal(view):
        tables["panel"] = _in_words(view, verdict.panel_test(view).drop(columns="note"))
    if view.episodes.are_recorded:
        own = episode_table(view).replace({"status": {"stable": "no alarm"}})
        tables["calibrations"] = _in_words(view, own)
    if with_paths:
        paths = summary.paths(view.ds)
        if "gap" in paths:
            at = list(paths).index("gap")
            paths.insert(at, "fitted", paths["observed"] - paths["gap"], True)
        tables["paths"] = _in_words(view, paths)
    write_workbook(path, tables, opens_at="verdict")


def _in_words(view: View, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table under the page's headings; its numbers and dates stay as such."""
    table = with_labels(table).copy()
    return table.rename(columns=lambda n: n if n in view.dims else heading(n))
