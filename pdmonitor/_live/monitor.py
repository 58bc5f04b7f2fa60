"""The live monitor."""

import dataclasses
from array import array
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._contract import SLOTS, Component
from pdmonitor._engine import Engine, Fit, Paths, Pipeline, Wiring
from pdmonitor._errors import InputError, SkippedPeriodsWarning, suggestion, warn
from pdmonitor._events import Event
from pdmonitor._files import PathLike
from pdmonitor._frames.batches import Batch, Grid
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.sources import Layout
from pdmonitor._frames.spacing import Spacing
from pdmonitor._live import storage
from pdmonitor._live.arrivals import Reader
from pdmonitor._live.track import Rules, Track
from pdmonitor._run.chunks import in_series, series_keys
from pdmonitor._run.dataset import build_dataset, describe
from pdmonitor._run.plan import Model, Plan
from pdmonitor._run.results import Results


@dataclass(frozen=True)
class Setup:
    """Everything about a live monitor that calibration fixes."""

    settings: dict[str, Any]  # as JSON values
    reader: Reader
    spacing: Spacing | None
    dimension: str | None
    wiring: Wiring


@dataclass(frozen=True)
class Unrun:
    """A series of a panel that could not be calibrated."""

    label: Any
    status: str
    m: int


class Monitor:
    """A calibrated monitor that takes observations as they arrive.

    Make one with ``df.cointmon.calibrate(...)`` or `Monitor.load`. It keeps every
    row that it has seen. It is not safe to update from two threads at once.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> oil = pm.datasets.crude()
    >>> live = pm.calibrate(oil.loc[:"2004-12"], y="WTI", x="Brent")
    >>> [event.kind for event in live.update(oil.loc["2005-01"])]
    ['observed']
    """

    _setup: Setup
    _rules: Rules
    _series: dict[str, Track | Unrun]
    _reading: dict[str, Any]  # how the watch command reads this monitor's files

    def __init__(self) -> None:
        raise TypeError(
            "Make a Monitor with df.cointmon.calibrate() or Monitor.load()."
        )

    @classmethod
    def _assemble(cls, setup: Setup, series: Iterable[Track | Unrun]) -> "Monitor":
        self = object.__new__(cls)
        self._setup, self._rules = setup, rules_of(setup)
        self._series = {str(each.label): each for each in series}
        self._reading = {}
        return self

    def _tracks(self) -> list[Track]:
        return [each for each in self._series.values() if isinstance(each, Track)]

    @property
    def alarmed(self) -> bool:
        """Whether any series has alarmed."""
        return any(track.alarmed() for track in self._tracks())

    def __repr__(self) -> str:
        tracks = self._tracks()
        last = self._rules.calendar.text(max(track.ticks[-1] for track in tracks))
        alarmed = sum(track.alarmed() for track in tracks)
        return f"<Monitor of {len(tracks)} series to {last}, {alarmed} alarmed>"

    def update(
        self,
        rows: "pd.DataFrame | pd.Series[Any] | Mapping[Any, Any]",
        time: Any = None,
    ) -> list[Event]:
        """Monitor new rows.

        Rows that were seen before are checked and passed over, as are those of a
        series that could not be calibrated.

        Parameters
        ----------
        rows : DataFrame, Series or mapping
            A frame laid out like the calibration frame, or one row of it.
        time : optional
            A single row's date, if it is neither among its cells nor its name.

        Returns
        -------
        list of Event
            `Observed` for each new row, `Alarm` once for each series that crosses,
            and `Finished` at the horizon.

        Raises
        ------
        InputError
            For a revised past value, a date out of order, a bad or missing value or
            a row past the horizon. The monitor is then exactly as it was.
        """
        steps = []
        for arrival in self._setup.reader.read(rows, time):
            track = self._series.get(str(arrival.series))
            if track is None:
                raise InputError(
                    f"The series {arrival.series!r} was not calibrated."
                    f"{suggestion(arrival.series, self._series)} Leave its rows out, "
                    "or calibrate again."
                )
            if isinstance(track, Track):
                try:
                    admitted = track.admit(arrival, self._rules)
                    steps.append((track, track.compute(admitted, self._rules)))
                except InputError as error:
                    raise InputError(in_series(track.label, error)) from None
        for track, step in steps:
            if step.admitted.skip:
                warn(in_series(track.label, step.admitted.skip), SkippedPeriodsWarning)
                break
        events: list[Event] = []
        for track, step in steps:
            track.apply(step)
            events += step.events
        return events if len(steps) < 2 else sorted(events, key=lambda e: e.time)

    def result(self) -> xr.Dataset:
        """Return all that has been seen.

        Returns
        -------
        xarray.Dataset
            What ``monitor()`` or ``backtest()`` gives on the same rows.
        """
        setup, tracks = self._setup, self._tracks()
        ticks = np.unique(np.concatenate([np.array(track.ticks) for track in tracks]))
        grid = Grid(setup.reader.calendar, ticks, setup.spacing)
        settings = dict(setup.settings)
        if starts := [track.ticks[track.m] for track in tracks if track.engine.k]:
            settings.setdefault("start", describe(grid.calendar.label(min(starts))))
        variables = setup.reader.variables
        model = Model(
            tuple(range(len(variables))),
            settings["trend"],
            0,
            len(ticks),
            self._rules.horizon,
            (0,),
            setup.wiring,
        )
        plan = Plan(settings, [], variables, grid, [model])
        results = Results.blank(plan, len(self._series))
        results.used[:] = True
        for row, each in enumerate(self._series.values()):
            results.arrays["m"][0, row] = each.m
            if isinstance(each, Track):
                _record(results, model, grid, row, each)
            else:
                results.record_failure([0], row, each.status, "")
        labels = [each.label for each in self._series.values()]
        return build_dataset(
            plan, setup.reader.layout, setup.dimension, labels, results
        )

    def save(self, path: PathLike) -> None:
        """Write the monitor to a file, atomically and without pickle.

        Parameters
        ----------
        path : str or path
            The file, conventionally ``*.npz``. An earlier one is replaced only once
            the new one is whole.
        """
        setup, reader = self._setup, self._setup.reader
        (pipeline,) = setup.wiring.pipelines
        storage.write(
            path,
            {
                "settings": setup.settings,
                "layout": {k: _plain(v) for k, v in vars(reader.layout).items()},
                "variables": [_plain(name) for name in reader.variables],
                "index_name": _plain(reader.index_name),
                "calendar": dataclasses.asdict(reader.calendar),
                "spacing": setup.spacing and dataclasses.asdict(setup.spacing),
                "dimension": setup.dimension,
                "components": {
                    slot: storage.store_component(getattr(pipeline, slot))
                    for slot in SLOTS
                },
                "series": [_stored(each) for each in self._series.values()],
                "reading": self._reading,
            },
        )

    @classmethod
    def load(
        cls, path: PathLike, components: Iterable[Component | type[Component]] = ()
    ) -> "Monitor":
        """Read a saved monitor. Nothing that the file names is imported or run.

        Parameters
        ----------
        path : str or path
            A file written by `save`.
        components : list, optional
            Your own components that the monitor uses, as classes or instances.

        Returns
        -------
        Monitor

        Raises
        ------
        InputError
            If the file is damaged, is of a newer format or needs a component.
        """
        offered = list(components) if isinstance(components, Iterable) else [components]

        def build(content: dict[str, Any]) -> "Monitor":
            settings = content["settings"]
            chosen = {
                slot: storage.restore_component(content["components"][slot], offered)
                for slot in SLOTS
            }
            wiring = Wiring(
                [Pipeline(**chosen, seed=settings["seed"])], settings["draws"]
            )
            reader = Reader(
                Layout(**content["layout"]),
                content["variables"],
                Calendar(**content["calendar"]),
                content["index_name"],
            )
            spacing = content["spacing"] and Spacing(**content["spacing"])
            setup = Setup(settings, reader, spacing, content["dimension"], wiring)
            series = [_restored(each, wiring) for each in content["series"]]
            live = cls._assemble(setup, series)
            live._reading = dict(content.get("reading", {}))
            return live

        return storage.read(path, build)


def rules_of(setup: Setup) -> Rules:
    """Return the rules by which a monitor accepts rows."""
    settings = setup.settings
    return Rules(
        setup.reader.calendar,
        setup.spacing,
        settings.get("horizon"),
        settings["missing"] == "drop",
    )


def _record(results: Results, model: Model, grid: Grid, row: int, track: Track) -> None:
    history, n_values, m = track.history().T, len(model.variables), track.m
    positions = np.searchsorted(grid.ticks, np.array(track.ticks))
    batch = Batch(np.array([row]), history[:n_values, None], positions[None], m)
    found = track.estimates
    residual, *_ = paths = history[n_values:, None]
    fit = Fit(
        found["beta"], residual[:, :m], found["long_run_variance"], found["bandwidth"]
    )
    results.record_fit(0, model, batch, fit, found["autocorrelation"])
    if track.engine.k:
        kept: Any = [
            path[:, m:] if name in results.arrays else None
            for name, path in zip(Paths._fields, paths, strict=True)
        ]
        span = slice(m, len(positions))
        results.record_paths(0, batch, span, Paths(*kept))
        results.record_latest(0, batch, span, Paths(*kept))
    results.record_alarms(0, batch, track.engine.alarm_step())
    dropped = sum(track.ticks[0] < tick < track.ticks[-1] for tick in track.incomplete)
    results.arrays["n_dropped"][0, row] = dropped
    results.arrays["n_trimmed"][0, row] = len(track.incomplete) - dropped


def _plain(label: Any) -> Hashable:
    """Return a label that can be stored; labels are also matched by their text."""
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    if label is None or isinstance(label, str | int | float | np.number):
        return label
    return str(label)


def _stored(each: Track | Unrun) -> dict[str, Any]:
    stored = {"label": _plain(each.label), "m": each.m}
    if isinstance(each, Unrun):
        return stored | {"status": each.status}
    return stored | {
        "estimates": each.estimates,
        "ticks": np.array(each.ticks),
        "table": each.history(),
        "incomplete": sorted(each.incomplete),
        "states": each.engine.states,
    }


def _restored(stored: dict[str, Any], wiring: Wiring) -> Track | Unrun:
    label, m = stored["label"], stored["m"]
    if "status" in stored:
        return Unrun(label, stored["status"], m)
    ticks, table = stored["ticks"], stored["table"]
    if len(ticks) != len(table) or len(ticks) < m:
        raise ValueError("the history is incomplete")
    engine = Engine(wiring, series_keys([label]), stored["states"], len(ticks) - m)
    return Track(
        label,
        engine,
        m,
        stored["estimates"],
        array("q", ticks.tolist()),
        array("d", table.astype(float).tobytes()),
        set(stored["incomplete"]),
    )
