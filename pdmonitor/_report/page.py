"""A result as one web page, or as the output of a notebook's cell."""

import base64
import functools
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.display import LITERAL, SENTENCES, in_words, with_labels
from pdmonitor._base.files import PathLike, replacing
from pdmonitor._base.text import printable
from pdmonitor._diagnostics.diagnose import with_onsets
from pdmonitor._report import overview, panel_lines, story, text
from pdmonitor._report.facts import facts_of_run
from pdmonitor._report.front import Front, front, hindsight
from pdmonitor._report.settings import reproducing_call, settings_table
from pdmonitor._results.lines import equations, latest_lines
from pdmonitor._results.view import View

# Jinja and the plots are imported where they are used, as they are slow to import.

_DOTS_AN_INCH = 140
_MOST_IN_A_CELL = 60  # rows of the table


def _rendered(template: str, **values: Any) -> str:
    """Fill in one of this folder's templates, escaping every value."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_without_control_characters,
    )
    return environment.get_template(template).render(values)


def _without_control_characters(value: Any) -> Any:
    is_markup = hasattr(value, "__html__")  # a macro's output, with its line breaks
    return value if is_markup else printable(str(value))


def for_notebook(view: View) -> str:
    """Return the verdict and its table as HTML."""
    top = front(view)
    n_left_out = len(top.table) - _MOST_IN_A_CELL
    if n_left_out > 0:
        top.footnotes.insert(0, f"summary() has the other {n_left_out:,} rows.")
    table = _cells(top.table.head(_MOST_IN_A_CELL))
    return _rendered("cell.html", front=top, table=table, literal=LITERAL)


def to_html(
    view: View,
    path: PathLike,
    top: Front,
    df: pd.DataFrame | None,
    in_hindsight: story.Hindsight,
    max_series: int,
) -> None:
    """Write one HTML page, with its plots embedded.

    ``in_hindsight`` is that of a lone run. Several runs each get theirs from ``df``.
    """
    page: dict[str, Any] = {
        "front": top,
        "settings": settings_table(view),
        "call": reproducing_call(view).split("\n"),
        "has_data": df is not None,
        "has_q": "q_value" in top.table,
        "has_seed": "alarm_probability" in top.table,
        "sections": [],
    }
    if view.dims:
        page["overview"] = {
            "heading": "All series" if view.panel else "All settings",
            "picture": _overview_picture(view),
            "table": _cells(top.table),
        }
        runs = _runs_worth_a_section(view)
        if len(runs) > max_series > 0:
            page["left_out"] = f"Shown: {max_series:,} of {len(runs):,}."
        names = overview.run_names(view)
        for run in runs[:max_series]:
            lone = _view_of_run(view, run)
            page["sections"].append(_section(lone, names[run], hindsight(lone, df)))
    elif view.ran()[0]:
        page["sections"].append(_section(view, "", in_hindsight))
    html = _rendered("report.html", **page)
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8")


def _runs_worth_a_section(view: View) -> list[int]:
    """Return a panel's runs that alarmed, or all that were made of a sweep."""
    is_wanted = view.alarmed() if view.panel else view.ran()
    return [run for run in overview.by_alarm_date(view).tolist() if is_wanted[run]]


def _view_of_run(view: View, run: int) -> View:
    index = np.unravel_index(run, view.ds["status"].shape)
    return View(view.ds.isel(dict(zip(view.dims, index, strict=True))))


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """Format a table for the macro ``cells`` of parts.html."""
    table = with_labels(in_words(table))
    return {"headings": list(table), "rows": table.astype(object).to_numpy().tolist()}


def _picture(draw: Callable[[Any], Any]) -> str:
    """Draw on a new figure, and return it as a PNG data URL."""
    from pdmonitor._plots.style import SizedToFit

    figure = SizedToFit(layout="constrained")
    draw(figure)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_AN_INCH)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _overview_picture(view: View) -> str:
    """Return a picture of all runs together, or "" if none can be drawn."""
    from pdmonitor._plots.panel import plot_panel
    from pdmonitor._plots.paths import plot_paths
    from pdmonitor._plots.style import MOST_FACETS

    if len(view.grid) < 2 or not view.numbers("n_monitored").any():
        return ""
    if view.panel:
        if len(view.points()) > MOST_FACETS:
            return ""
        return _picture(lambda figure: plot_panel(view.ds, figure, None))
    if not view.has_paths:
        return ""
    return _picture(lambda figure: plot_paths(view.ds, figure))


def _section(view: View, heading: str, in_hindsight: story.Hindsight) -> dict[str, Any]:
    """Return what report.html shows of one run."""
    row = overview.summary_for_reports(view).iloc[0]
    facts = facts_of_run(view)
    facts.pop("detectable shift", None)  # the page gives it a paragraph
    section: dict[str, Any] = {
        "heading": heading,
        # A page on a lone run has no such heading, and its verdict tells the story.
        "story": story.of_one_run(view, in_hindsight) if heading else [],
        "equation": equations(view, latest_lines(view))[0],
        "facts": facts,
        "pooled": panel_lines.pooled_slopes(view, np.array([0])),
        "note": text.note_of_lone_run(view),
        "has_episodes": view.episodes.are_recorded,
        "could_find": _could_find(view, row["detectable_shift"]),
    }
    ds = view.ds
    if in_hindsight.check is not None:
        section["check"] = _records(in_hindsight.check)
    if in_hindsight.diagnosis is not None:
        section["diagnosis"] = _records(in_hindsight.diagnosis)
        ds = with_onsets(view, in_hindsight.diagnosis)
    if view.has_paths:
        section["pictures"] = _pictures_of_run(ds)
    return section


def _pictures_of_run(ds: xr.Dataset) -> list[str]:
    """Draw a run's data and its evidence apart, so that a page can break between."""
    from pdmonitor._plots.paths import plot_paths

    has_fit = "observed" in ds
    n_upper_axes = 2 if has_fit else 1  # y with its line, and the gap
    return [
        _picture(functools.partial(plot_paths, ds, fit=has_fit, part=part))
        for part in (slice(n_upper_axes), slice(n_upper_axes, None))
    ]


def _could_find(view: View, shift: float) -> str:
    """Explain a lone run's detectable shift, or return "" if it is unknown."""
    if np.isnan(shift):
        return ""
    if np.isinf(shift):
        return "No shift that began halfway through the horizon would be found so soon."
    tolerance_band = view.tolerance_bands[0]
    direction = tolerance_band.direction if tolerance_band else "both"
    change = {"both": "shift", "above": "rise", "below": "fall"}[direction]
    return (
        f"A lasting {change} in {view.y_names()[0]} of about {shift:.3g}, beginning "
        "halfway through the horizon, would be found four times in five. That is a "
        "rough figure: if the series trend or gaps close slowly, it can take twice as "
        "much."
    )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Split each row of a table into its figures, by heading, and its sentences."""
    prose = [name for name in table if name in SENTENCES]
    figures = in_words(with_labels(table.drop(columns=prose))).to_dict("records")
    return [
        {
            "facts": {name: cell for name, cell in facts.items() if cell != "-"},
            "sentences": [sentence for sentence in sentences if sentence],
        }
        for facts, sentences in zip(figures, table[prose].to_numpy(), strict=True)
    ]
