"""A result as one web page, or as the output of a notebook's cell."""

import base64
import functools
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.display import LITERAL, SENTENCES, in_words, with_labels
from pdmonitor._base.files import PathLike, replacing
from pdmonitor._base.text import printable
from pdmonitor._diagnostics.diagnose import with_onsets
from pdmonitor._report import overview, panel_lines, story, summary, text
from pdmonitor._report.front import Front, front, hindsight
from pdmonitor._report.settings import reproducing_call, settings_table
from pdmonitor._results.lines import (
    equations,
    latest_lines,
)
from pdmonitor._results.view import View

_DOTS_AN_INCH = 140
_MOST_IN_A_CELL = 60  # rows of the table


def _rendered(template: str, **values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: (
            value if hasattr(value, "__html__") else printable(str(value))
        ),
    )
    return environment.get_template(template).render(values)


def for_notebook(view: View) -> str:
    """Return the verdict and its table as HTML."""
    top = front(view)
    if (more := len(top.table) - _MOST_IN_A_CELL) > 0:
        top.footnotes.insert(0, f"summary() has the other {more:,} rows.")
    table = _cells(top.table.head(_MOST_IN_A_CELL))
    return _rendered("cell.html", front=top, table=table, literal=LITERAL)


def to_html(
    view: View,
    path: PathLike,
    top: Front,
    df: pd.DataFrame | None,
    found: story.Hindsight,
    max_series: int,
) -> None:
    """Write one HTML page, with its plots embedded; ``found`` is of a lone run."""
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
            "picture": _overview(view),
            "table": _cells(top.table),
        }
        runs, names = overview.by_alarm_date(view), overview.run_names(view)
        runs = runs[view.alarmed()[runs] if view.panel else view.ran()[runs]]
        if len(runs) > max_series > 0:
            page["left_out"] = f"Shown: {max_series:,} of {len(runs):,}."
        for run in runs[:max_series].tolist():
            place = np.unravel_index(run, view.ds["status"].shape)
            one = View(view.ds.isel(dict(zip(view.dims, place, strict=True))))
            page["sections"].append(_section(one, names[run], hindsight(one, df)))
    elif view.ran()[0]:
        page["sections"].append(_section(view, "", found))
    html = _rendered("report.html", **page)
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8")


def _cells(table: pd.DataFrame) -> dict[str, Any]:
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


def _overview(view: View) -> str:
    from pdmonitor._plots import panel as plot_panel
    from pdmonitor._plots import paths as plot_paths
    from pdmonitor._plots import style

    if len(view.grid) < 2 or not view.numbers("n_monitored").any():
        return ""
    if not view.panel:
        return (
            _picture(lambda f: plot_paths.plot_paths(view.ds, f))
            if view.has_paths
            else ""
        )
    if len(view.points()) > style.MOST_FACETS:
        return ""
    return _picture(lambda figure: plot_panel.plot_panel(view.ds, figure, None))


def _section(view: View, heading: str, found: story.Hindsight) -> dict[str, Any]:
    """Describe one run."""
    from pdmonitor._plots.paths import plot_paths

    table = summary.summary_of(view)
    row, ds = overview.without_idle_columns(view, table).iloc[0], view.ds
    section: dict[str, Any] = {
        "heading": heading,
        "story": story.of_one_run(view, found) if heading else [],
        "equation": equations(view, latest_lines(view))[0],
        "facts": text.facts_of_run(view, row.dropna()),
        "pooled": panel_lines.pooled_slopes(view, np.array([0])),
        "note": text.note_of_lone_run(view),
        "has_episodes": view.episodes.are_recorded,
        "could_find": _could_find(view, row["detectable_shift"]),
    }
    section["facts"].pop("detectable shift", None)
    if found.check is not None:
        section["check"] = _records(found.check)
    if found.diagnosis is not None:
        section["diagnosis"] = _records(found.diagnosis)
        ds = with_onsets(view, found.diagnosis)
    if view.has_paths:
        fit = "observed" in ds
        section["pictures"] = [  # two, so that a page can break between them
            _picture(functools.partial(plot_paths, ds, fit=fit, part=part))
            for part in (slice(1 + fit), slice(1 + fit, None))
        ]
    return section


def _could_find(view: View, shift: float) -> str:
    if np.isnan(shift):
        return ""
    if np.isinf(shift):
        return "No shift that began halfway through the horizon would be found so soon."
    side = view.tolerance_bands[0].direction if view.tolerance_bands[0] else "both"
    kind = {"both": "shift", "above": "rise", "below": "fall"}[side]
    return (
        f"A lasting {kind} in {view.y_names()[0]} of about {shift:.3g}, beginning "
        "halfway through the horizon, would be found four times in five. That is a "
        "rough figure: if the series trend or gaps close slowly, it can take twice as "
        "much."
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
