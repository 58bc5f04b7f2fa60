"""Monte Carlo studies, through the engine that monitors real data."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, check_choice, check_count
from pdmonitor._base.limits import check_bytes
from pdmonitor._base.progress import progress_bar, showing_progress
from pdmonitor._base.types import Floats, Ints, Keys
from pdmonitor._core.engine import Engine, Paths
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._core.wiring import Wiring
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import TRENDS, mean_and_error
from pdmonitor._run import presets
from pdmonitor._run.configuration import describe
from pdmonitor._run.parallel import run_tasks
from pdmonitor._run.settings import Settings, check_options
from pdmonitor._run.sweeps import points, split_sweeps
from pdmonitor._version import __version__
from pdmonitor.simulate._design import Design, changes, draw, last_stable, stream_name

# Each block of this many replications has its own random stream, so that results do
# not depend on how blocks are divided among workers.
_BLOCK = 250
_WORKING_COPIES = 3  # of a block's data in memory at once, for the memory limit
# A task takes whole blocks up to this many values of x, and monitors them in one
# step. With fewer values the fixed overhead of each call would dominate.
_TASK_CELLS = 2**18
_OPTIONS = ("trend", *(name for name in presets.PIPELINE_ARGUMENTS if name != "seed"))


def study(
    designs: Design | Iterable[Design],
    monitors: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    replications: int = 1000,
    seed: int = 0,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Measure monitors on simulated data. All monitors see the same draws.

    Parameters
    ----------
    designs : Design or list of Design
        A list adds the dimension "design", with each parameter as a coordinate.
    monitors : dict, optional
        From a label to a monitor's options, as in
        ``{"WW": {"method": "wagner-wied"}}``. It adds the dimension "monitor".
    replications : int, default 1000
        The number of data sets from each design.
    seed : int, default 0
        The seed of the data and of the randomisations.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where blocks of replications run. Results do not depend on it.
    progress : bool, default True
        Whether a run that lasts over two seconds shows a bar.
    **options
        ``trend``, ``method``, components, short forms, ``margin`` and ``direction``
        for all monitors, as in `pdmonitor.monitor`. Lists and dicts sweep.

    Returns
    -------
    xarray.Dataset
        ``alarm_time`` is each replication's alarm observation, or NaN. These means
        each have a Monte Carlo standard error, with the suffix ``_se``:
        ``rejection_rate``; ``delay``, which is :math:`(a - k^*) / k^*` over all alarms
        a, with ``k*`` the last stable observation; ``delay_after_break``, that over
        alarms after ``k*``; and ``early_share``, the share of replications that alarm
        by ``k*``. ``closeness`` is each replication's largest ratio of detector to
        boundary.
        ``ds.cointmon.summary()`` tabulates size, power and size-adjusted power.

    References
    ----------
    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> designs = pm.simulate.grid(T=200, m=50, alternative=["none", "slope"])
    >>> ds = pm.simulate.study(designs, replications=500)
    >>> ds["rejection_rate"].round(2).to_numpy().tolist()  # size, then power
    [0.05, 0.88]
    """
    listed = [designs] if isinstance(designs, Design) else list(designs)
    if not listed or not all(isinstance(design, Design) for design in listed):
        raise InputError("designs must be a Design or a list of them, as from grid().")
    check_count("replications", replications, 1)
    check_count("seed", seed, 0)
    settings, coords = _expand(monitors, options)
    check_bytes(
        16 * len(listed) * len(settings) * replications,
        "The alarm times",
        "Use fewer designs, monitors or replications in each study.",
    )
    longest = max(design.T * (design.regressors + 1) for design in listed)
    check_bytes(
        _WORKING_COPIES * 8 * longest * min(replications, _BLOCK),
        f"A block of {min(replications, _BLOCK)} samples",
        "Use a smaller T or fewer replications.",
    )
    pipelines = presets.assemble_all(settings)
    groups: dict[str, list[int]] = {}
    for number, each in enumerate(settings):
        check_choice("trend", each.trend, TRENDS)
        groups.setdefault(str(each.trend), []).append(number)
    wirings = {
        t: Wiring([pipelines[n] for n in group], alarms_only=True)
        for t, group in groups.items()
    }
    order = [number for group in groups.values() for number in group]

    ranges = [
        (n, span)
        for n, design in enumerate(listed)
        for span in _task_ranges(design, replications)
    ]
    tasks = ((listed[n], seed, span, wirings) for n, span in ranges)
    times, closeness = np.empty((2, len(listed), len(settings), replications))
    with (
        showing_progress(progress),
        progress_bar(len(listed) * replications, "samples") as count,
    ):
        done = run_tasks(_alarm_steps, tasks, executor)
        for (n, span), (steps, highest) in zip(ranges, done, strict=True):
            closeness[n, order, span.start : span.stop] = highest
            found = np.where(steps > 0, listed[n].m + steps, np.nan)
            times[n, order, span.start : span.stop] = found
            count(len(span))

    ds = _dataset(listed, coords, times)
    ds["closeness"] = ds["alarm_time"].copy(
        data=closeness.reshape(ds["alarm_time"].shape)
    )
    levels = np.reshape([each.alpha for each in pipelines], ds["delay"].shape[1:])
    ds["nominal_alpha"] = tuple(coords), levels
    configuration = {
        "monitors": monitors,
        "seed": seed,
        "pipelines": pipelines,
        **options,
    }
    ds.attrs["configuration"] = json.dumps(describe(configuration), sort_keys=True)
    ds.attrs["pdmonitor_version"] = __version__
    return ds.isel(design=0) if isinstance(designs, Design) else ds


def _expand(
    monitors: Mapping[str, Mapping[str, Any]] | None, options: dict[str, Any]
) -> tuple[list[Settings], dict[str, Any]]:
    """Return each point's settings, and the dimensions that the points fill."""
    check_options("study", options, _OPTIONS)
    for own in (options, *(monitors.values() if isinstance(monitors, Mapping) else ())):
        if isinstance(own, Mapping) and isinstance(own.get("margin"), pd.Series):
            raise InputError("A study has no series, so margin= must be a number.")
    fixed, sweeps = split_sweeps({k: v for k, v in options.items() if v is not None})
    coords = {sweep.dimension: sweep.labels for sweep in sweeps}
    if monitors is None:
        return [Settings(**point) for point in points(fixed, sweeps)], coords
    if not (
        isinstance(monitors, Mapping)
        and monitors
        and all(isinstance(each, Mapping) for each in monitors.values())
    ):
        raise InputError(
            "monitors must be a dict of dicts, as in {'WW': {'method': 'wagner-wied'}}."
        )
    for label, own in monitors.items():
        check_options("study", own, _OPTIONS)
        if twice := set(own) & set(options):
            raise InputError(
                f"{twice.pop()} is set for all monitors and for {label!r}. Keep one."
            )
        presets.assemble_all([Settings(**own)])
    settings = [
        Settings(**own, **point)
        for own in monitors.values()
        for point in points(fixed, sweeps)
    ]
    return settings, {"monitor": [str(label) for label in monitors], **coords}


def _cells(design: Design) -> int:
    """Return how many observations to monitor in one step."""
    return _TASK_CELLS // max(1, design.regressors)


def _task_ranges(design: Design, replications: int) -> list[range]:
    """Split the replications of a design into tasks."""
    size = _BLOCK * max(1, _cells(design) // (_BLOCK * design.T))
    return [range(replications)[at : at + size] for at in range(0, replications, size)]


def _samples(design: Design, seed: int, span: range) -> tuple[Floats, Floats, Keys]:
    """Return y, x and the keys of the randomisation, for some replications."""
    parts = []
    for first in span[::_BLOCK]:
        block, count = first // _BLOCK, min(_BLOCK, span.stop - first)
        keys = streams.family(stream_name(design, seed, block), count)
        parts.append((*draw(design, seed, block, count), keys))
    if len(parts) == 1:
        return parts[0]
    y, x, keys = map(np.concatenate, zip(*parts, strict=True))
    return y, x, keys


def _alarm_steps(
    design: Design, seed: int, span: range, wirings: dict[str, Wiring]
) -> tuple[Ints, Floats]:
    """Return each monitor's alarm steps, and its largest ratios to its boundary."""
    y, x, keys = _samples(design, seed, span)
    m, closeness = design.m, []
    steps: list[Ints] = []
    for trend, wiring in wirings.items():
        sample = SampleBlock(y[:, :m], x[:, :, :m], trend, design.T - m)
        with showing_progress(False):
            engine, _ = Engine.calibrate(wiring, sample, keys)
        blocks = engine.run(y[:, m:], x[:, :, m:], cells=_cells(design))
        highest = np.max([list(map(_closeness, paths)) for paths in blocks], axis=0)
        # Size-adjusted power rescales the boundary by this ratio. That is not valid
        # when alarms also depend on margin= or direction=.
        highest[[each.tolerance_band is not None for each in wiring.pipelines]] = np.nan
        closeness += list(highest)
        steps += map(engine.alarm_step, range(len(wiring.pipelines)))
    return np.array(steps), np.array(closeness)


def _closeness(paths: Paths) -> Floats:
    """Return each replication's largest ratio of detector to boundary."""
    boundary = np.where(paths.boundary > 0, paths.boundary, np.nan)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.fmax.reduce(paths.detector / boundary, axis=1))


def _dataset(
    designs: list[Design], coords: dict[str, Any], times: Floats
) -> xr.Dataset:
    """Build a study's result from (design, monitor, replication) alarm times."""
    breaks = np.array([last_stable(d) if changes(d) else np.nan for d in designs])
    k = breaks[:, None, None]
    delay = (times - k) / k
    measures = {
        "rejection_rate": np.isfinite(times).astype(float),
        "delay": delay,
        "delay_after_break": np.where(delay > 0, delay, np.nan),
        "early_share": np.where(np.isnan(k), np.nan, delay <= 0),
    }
    dims = ("design", *coords)
    shape = (len(designs), *map(len, coords.values()))
    variables: dict[str, Any] = {}
    for name, values in measures.items():
        mean, error = mean_and_error(values)
        variables[name] = dims, mean.reshape(shape)
        variables[f"{name}_se"] = dims, error.reshape(shape)
    variables["alarm_time"] = (*dims, "replication"), times.reshape(*shape, -1)
    parameters = {
        field.name: ("design", [getattr(design, field.name) for design in designs])
        for field in dataclasses.fields(Design)
    }
    labels = {"design": np.arange(len(designs)), **coords}
    return xr.Dataset(variables, labels | parameters | {"break_at": ("design", breaks)})
