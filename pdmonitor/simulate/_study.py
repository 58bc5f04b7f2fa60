"""Monte Carlo studies, through the engine that monitors real data."""

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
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
from pdmonitor._core.wiring import Pipeline, Wiring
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
        ``trend``, ``method``, components, their short forms such as ``eta``, ``margin``
        and ``direction`` for all monitors, as in `pdmonitor.monitor`. A list or a dict
        of values is swept, and adds a dimension.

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
    _check_memory(listed, len(settings), replications)
    pipelines = presets.assemble_all(settings)
    wirings, order = _wirings_by_trend(settings, pipelines)

    spans = [
        (number, span)
        for number, design in enumerate(listed)
        for span in _task_ranges(design, replications)
    ]
    tasks = ((listed[number], seed, span, wirings) for number, span in spans)
    times = np.empty((len(listed), len(settings), replications))
    closeness = np.empty_like(times)
    with (
        showing_progress(progress),
        progress_bar(len(listed) * replications, "samples") as count,
    ):
        outcomes = run_tasks(_alarm_steps, tasks, executor)
        for (number, span), (steps, highest) in zip(spans, outcomes, strict=True):
            alarm_times = np.where(steps > 0, listed[number].m + steps, np.nan)
            times[number, order, span.start : span.stop] = alarm_times
            closeness[number, order, span.start : span.stop] = highest
            count(len(span))

    ds = _dataset(listed, coords, times)
    ds["closeness"] = ds["alarm_time"].copy(
        data=closeness.reshape(ds["alarm_time"].shape)
    )
    levels = [pipeline.alpha for pipeline in pipelines]
    ds["nominal_alpha"] = tuple(coords), np.reshape(levels, ds["delay"].shape[1:])
    configuration = {
        "monitors": monitors,
        "seed": seed,
        "pipelines": pipelines,
        **options,
    }
    ds.attrs["configuration"] = json.dumps(describe(configuration), sort_keys=True)
    ds.attrs["pdmonitor_version"] = __version__
    return ds.isel(design=0) if isinstance(designs, Design) else ds


def _check_memory(designs: list[Design], n_monitors: int, replications: int) -> None:
    """Refuse a study whose result, or one block of whose samples, is too large."""
    n_results = 2 * len(designs) * n_monitors * replications  # times and closeness
    check_bytes(
        8 * n_results,
        "The alarm times",
        "Use fewer designs, monitors or replications in each study.",
    )
    largest_sample = max(design.T * (design.regressors + 1) for design in designs)
    block = min(replications, _BLOCK)
    check_bytes(
        _WORKING_COPIES * 8 * largest_sample * block,
        f"A block of {block} samples",
        "Use a smaller T or fewer replications.",
    )


def _wirings_by_trend(
    settings: list[Settings], pipelines: Sequence[Pipeline]
) -> tuple[dict[str, Wiring], list[int]]:
    """Group the monitors by their trend, so that each group shares its calibration.

    Also return the monitors' numbers, in the order in which the groups hold them.
    """
    groups: dict[str, list[int]] = {}
    for number, monitor in enumerate(settings):
        check_choice("trend", monitor.trend, TRENDS)
        groups.setdefault(str(monitor.trend), []).append(number)
    wirings = {}
    order = []
    for trend, numbers in groups.items():
        members = [pipelines[number] for number in numbers]
        wirings[trend] = Wiring(members, alarms_only=True)
        order += numbers
    return wirings, order


def _expand(
    monitors: Mapping[str, Mapping[str, Any]] | None, options: dict[str, Any]
) -> tuple[list[Settings], dict[str, Any]]:
    """Return each monitor's settings at each sweep point, and their coordinates."""
    check_options("study", options, _OPTIONS)
    _check_margin(options)
    if isinstance(monitors, Mapping):
        for monitor in monitors.values():
            _check_margin(monitor)
    given = {name: value for name, value in options.items() if value is not None}
    fixed, sweeps = split_sweeps(given)
    coords = {sweep.dimension: sweep.labels for sweep in sweeps}
    if monitors is None:
        return [Settings(**point) for point in points(fixed, sweeps)], coords
    _check_monitors(monitors, options)
    settings = [
        Settings(**monitor, **point)
        for monitor in monitors.values()
        for point in points(fixed, sweeps)
    ]
    return settings, {"monitor": [str(label) for label in monitors], **coords}


def _check_margin(options: object) -> None:
    if isinstance(options, Mapping) and isinstance(options.get("margin"), pd.Series):
        raise InputError("A study has no series, so margin= must be a number.")


def _check_monitors(
    monitors: Mapping[str, Mapping[str, Any]], shared_options: dict[str, Any]
) -> None:
    """Check each monitor's options, none of which may also be set for all monitors."""
    if not (
        isinstance(monitors, Mapping)
        and monitors
        and all(isinstance(monitor, Mapping) for monitor in monitors.values())
    ):
        raise InputError(
            "monitors must be a dict of dicts, as in {'WW': {'method': 'wagner-wied'}}."
        )
    for label, monitor in monitors.items():
        check_options("study", monitor, _OPTIONS)
        twice = set(monitor) & set(shared_options)
        if twice:
            raise InputError(
                f"{twice.pop()} is set for all monitors and for {label!r}. Keep one."
            )
        presets.assemble_all([Settings(**monitor)])  # raises if a value is invalid


def _cells(design: Design) -> int:
    """Return how many observations to monitor at once, over all replications."""
    return _TASK_CELLS // max(1, design.regressors)


def _task_ranges(design: Design, replications: int) -> list[range]:
    """Split the replications of a design into tasks."""
    blocks_per_task = max(1, _cells(design) // (_BLOCK * design.T))
    size = _BLOCK * blocks_per_task
    return [
        range(first, min(first + size, replications))
        for first in range(0, replications, size)
    ]


def _samples(design: Design, seed: int, span: range) -> tuple[Floats, Floats, Keys]:
    """Return y, x and the keys of the randomisation, for some replications."""
    y_blocks = []
    x_blocks = []
    key_blocks = []
    for first in span[::_BLOCK]:
        block = first // _BLOCK
        count = min(_BLOCK, span.stop - first)
        y, x = draw(design, seed, block, count)
        y_blocks.append(y)
        x_blocks.append(x)
        key_blocks.append(streams.family(stream_name(design, seed, block), count))
    if len(y_blocks) == 1:  # a lone block may be very large, so it is not copied
        return y_blocks[0], x_blocks[0], key_blocks[0]
    return (
        np.concatenate(y_blocks),
        np.concatenate(x_blocks),
        np.concatenate(key_blocks),
    )


def _alarm_steps(
    design: Design, seed: int, span: range, wirings: dict[str, Wiring]
) -> tuple[Ints, Floats]:
    """Return each monitor's alarm steps, and its largest ratios to its boundary."""
    y, x, keys = _samples(design, seed, span)
    m = design.m
    closeness = []
    steps: list[Ints] = []
    for trend, wiring in wirings.items():
        sample = SampleBlock(y[:, :m], x[:, :, :m], trend, design.T - m)
        with showing_progress(False):
            engine, _ = Engine.calibrate(wiring, sample, keys)
        blocks = engine.run(y[:, m:], x[:, :, m:], cells=_cells(design))
        by_block = [[_closeness(paths) for paths in block] for block in blocks]
        highest = np.max(by_block, axis=0)
        for number, pipeline in enumerate(wiring.pipelines):
            # Size-adjusted power rescales the boundary by this ratio. That is not valid
            # when alarms also depend on margin= or direction=.
            if pipeline.tolerance_band is not None:
                highest[number] = np.nan
            closeness.append(highest[number])
            steps.append(engine.alarm_step(number))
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
    breaks = np.array(
        [last_stable(design) if changes(design) else np.nan for design in designs]
    )
    k = breaks[:, None, None]
    delay = (times - k) / k
    measures = {
        "rejection_rate": np.isfinite(times).astype(float),
        "delay": delay,
        "delay_after_break": np.where(delay > 0, delay, np.nan),
        "early_share": np.where(np.isnan(k), np.nan, delay <= 0),
    }
    dims = ("design", *coords)
    shape = (len(designs), *(len(labels) for labels in coords.values()))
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
