"""Putting a result's sentences, tables and plots into one page, or a workbook."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.display import SENTENCES, in_words, with_labels
from pdmonitor._base.errors import InputError, check_count
from pdmonitor._base.files import PathLike, check_writable, replacing
from pdmonitor._base.text import in_series, printable
from pdmonitor._base.workbook import write_workbook
from pdmonitor._diagnostics.check import check_result
from pdmonitor._diagnostics.diagnose import diagnose, with_onsets
from pdmonitor._diagnostics.monitored import Monitored
from pdmonitor._page.settings import reproducing_call, settings_table
from pdmonitor._page.verdict import opening
from pdmonitor._report import panel_lines, summary, text
from pdmonitor._report.notes import appearing
from pdmonitor._report.view import View

_DOTS_AN_INCH = 130
_LEVEL = 0.9  # of the onset's interval


def to_excel(ds: xr.Dataset, path: PathLike) -> None:
    """Write the summary, the alarms and the settings."""
    view = View(ds)
    code = [line.strip() for line in reproducing_call(view).split("\n")]
    call = " ".join(line for line in code if not line.startswith(("#", "import")))
    settings = settings_table(view) | {"to reproduce": call.strip()}
    tables = {
        "summary": summary.summary(ds),
        "alarms": summary.alarms(ds),
        "settings": pd.Series(settings, name="value").rename_axis("setting").to_frame(),
    }
    write_workbook(path, tables)


def to_html(
    ds: xr.Dataset,
    path: PathLike,
    df: pd.DataFrame | None,
    max_series: int,
    status: pd.DataFrame | None,
) -> None:
    """Write one HTML page, with its plots embedded."""
    import jinja2

    check_count("max_series", max_series, 0)
    check_writable(path)
    view = View(ds)
    table, notes = summary.summary_and_notes(view)
    table = text.without_idle_columns(view, table)
    verdict, remarks = opening(view, table)
    attention = [] if status is None else _attention(status)
    if attention:
        count = "this series" if len(attention) == 1 else f"{len(attention):,} series"
        verdict.insert(
            0, f"A break could now go unseen in {count}: see the list below."
        )
    if logged := ds.attrs.get("logarithms"):
        remarks.append(
            f"These are natural logarithms: {logged}. A gap of 0.01 in one is about 1%."
        )
    page: dict[str, Any] = {
        "title": view.relation(),
        "verdict": verdict,
        "has_alarm": view.alarmed().any() or bool(attention),
        "attention": attention,
        "remarks": remarks + text.closing_remarks(view),
        "settings": settings_table(view),
        "call": reproducing_call(view).split("\n"),
        "has_data": df is not None,
    }
    runs = np.flatnonzero(view.ran())
    if view.dims:
        shown, footnotes = text.table_of_runs(view, table, notes, in_full=True)
        page["overview"] = {
            "heading": "All series" if view.panel else "All settings",
            "picture": _overview(view),
            "assumptions": panel_lines.assumptions(view) if view.panel else [],
            "table": _cells(shown),
            "footnotes": footnotes,
        }
        runs = text.by_alarm_date(view)
        runs = runs[view.alarmed()[runs] if view.panel else view.ran()[runs]]
        if (left_out := len(runs) - max_series) > 0:
            page["left_out"] = f"Shown: {max_series:,} of {max_series + left_out:,}."
        runs = runs[:max_series]
    names = text.run_names(view) if view.dims else [""]
    page["sections"] = [_section(view, run, names[run], df) for run in runs.tolist()]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: (
            value if hasattr(value, "__html__") else printable(str(value))
        ),
    )
    html = environment.get_template("report.html").render(page)
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8")


def _attention(status: pd.DataFrame) -> list[str]:
    """Return a line for each series of a live monitor that needs attention."""
    if not {"status", "note", "needs_attention"} <= set(getattr(status, "columns", ())):
        raise InputError("status must be the table from Monitor.status().")
    troubled = status.loc[status["needs_attention"], ["status", "note"]]
    return [
        in_series(
            label if status.index.name else None, f"Its status is '{word}'. {note}"
        )
        for label, word, note in troubled.itertuples()
    ]


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    table = with_labels(table)
    return {"headings": list(table), "rows": table.astype(object).to_numpy().tolist()}


def _picture(draw: Callable[[Any], Any]) -> str:
    """Draw on a new figure, and return it as a PNG data URL."""
    from pdmonitor._report.style import SizedToFit

    figure = SizedToFit(layout="constrained")
    draw(figure)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_AN_INCH)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _overview(view: View) -> str:
    from pdmonitor._report import plot_panel, plot_paths, style

    if len(view.grid) < 2 or not view.numbers("n_monitored").any():
        return ""
    if not view.panel:
        return (
            _picture(lambda f: plot_paths.plot_paths(view.ds, f, None, None, False))
            if view.has_paths
            else ""
        )
    if len(view.points()) > style.MOST_FACETS:
        return ""
    return _picture(lambda figure: plot_panel.plot_panel(view.ds, figure, None))


def _section(
    whole: View, run: int, heading: str, df: pd.DataFrame | None
) -> dict[str, Any]:
    """Describe one run."""
    from pdmonitor._report.plot_paths import plot_paths

    place = np.unravel_index(run, whole.ds["status"].shape) if whole.dims else ()
    view = View(whole.ds.isel(dict(zip(whole.dims, place, strict=True))))
    row = text.without_idle_columns(view, summary.summary(view.ds)).iloc[0]
    section = {
        "heading": heading,
        "outcome": text.outcome(row.dropna()),
        "equation": row["equation"],
        "facts": text.facts_of_run(view, row.dropna()),
        "notes": [*panel_lines.pooled_slopes(view, np.array([0])), row["note"]],
        "has_episodes": "episode_start" in view.ds,
        "could_find": _could_find(view, row["detectable_shift"]),
    }
    section["facts"].pop("detectable shift", None)
    if view.is_reverse[0] and not whole.dims:  # the verdict already says this
        section["notes"][-1] = row["note"].removeprefix(appearing(view)[0]).strip()
    ds = view.ds
    if df is not None:
        monitored = Monitored(view, df)
        try:
            section["check"] = _records(check_result(monitored))
        except ImportError as error:
            section["check"] = [{"facts": {}, "sentences": [str(error)]}]
        if view.alarmed()[0] and not view.is_reverse[0]:
            diagnosis = diagnose(monitored, _LEVEL)
            section["diagnosis"], ds = _records(diagnosis), with_onsets(view, diagnosis)
    if view.has_paths:
        section["picture"] = _picture(
            lambda figure: plot_paths(ds, figure, None, None, "observed" in ds)
        )
    return section


def _could_find(view: View, shift: float) -> str:
    if np.isnan(shift):
        return ""
    if np.isinf(shift):
        return "No shift that began halfway through the horizon would be found so soon."
    side = view.corridors[0].direction if view.corridors[0] else "both"
    kind = {"both": "shift", "above": "rise", "below": "fall"}[side]
    return (
        f"A lasting {kind} in {view.y_names()[0]} of about {shift:.3g}, beginning "
        "halfway through the horizon, would be found four times in five. A smaller one "
        "may be missed."
    )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each row as its figures by heading, and its sentences."""
    prose = [name for name in table if name in SENTENCES]
    figures = in_words(with_labels(table.drop(columns=prose))).to_dict("records")
    return [
        {
            "facts": {name: cell for name, cell in facts.items() if cell != "-"},
            "sentences": list(filter(None, sentences)),
        }
        for facts, sentences in zip(figures, table[prose].to_numpy(), strict=True)
    ]
