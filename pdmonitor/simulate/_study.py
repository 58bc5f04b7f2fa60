"""Monte Carlo studies, through the engine that monitors real data."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pdmonitor._contract import Calibration
from pdmonitor._engine import Engine, Wiring
from pdmonitor._errors import InputError, check_choice, check_count
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import TRENDS
from pdmonitor._run import presets
from pdmonitor._run.dataset import describe
from pdmonitor._run.driver import MOST_BYTES
from pdmonitor._run.parallel import progress_bar, run_tasks
from pdmonitor._run.plan import DEFAULTS, assemble_all, check_options
from pdmonitor._run.sweeps import points, split_sweeps
from pdmonitor._types import Floats, Ints, Keys
from pdmonitor._version import __version__
from pdmonitor.simulate._design import Design, draw, last_stable, stream_name

# Replications come in blocks with their own streams, whoever runs them.
_BLOCK = 250
# A task takes whole blocks up to this many values of x, and monitors them in one
# step: with fewer, the fixed cost of each call shows.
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
        ``trend``, ``method``, components, ``alpha``, ``gamma`` and ``eta`` for all
        monitors, as in `pdmonitor.monitor`. Lists and dicts sweep.

    Returns
    -------
    xarray.Dataset
        ``alarm_time`` is each replication's alarm observation, or NaN. These means
        each have a Monte Carlo standard error, with the suffix ``_se``:
        ``rejection_rate``; ``delay``, the paper's (alarm - k*) / k* over all alarms;
        ``delay_after_break``, the same over alarms after k*; and ``early_share``,
        the share of replications that alarm by k*.

    Examples
    --------
    >>> ds = study(Design(T=200, m=50), eta=[0, 0.45], replications=500)
    >>> bool((ds["rejection_rate"] < 0.1).all())
    True
    """
    listed = [designs] if isinstance(designs, Design) else list(designs)
    if not listed or not all(isinstance(design, Design) for design in listed):
        raise InputError("designs must be a Design or a list of them, as from grid().")
    check_count("replications", replications, 1)
    check_count("seed", seed, 0)
    settings, coords = _expand(monitors, options)
    if 8 * len(listed) * len(settings) * replications > MOST_BYTES:
        raise InputError(
            f"The alarm times would pass the limit of {MOST_BYTES // 2**30} GiB. Use "
            "fewer designs, monitors or replications in each study."
        )
    pipelines = assemble_all(settings)
    groups: dict[str, list[int]] = {}
    for number, each in enumerate(settings):
        trend = each.get("trend", DEFAULTS["trend"])
        check_choice("trend", trend, TRENDS)
        groups.setdefault(trend, []).append(number)
    wirings = {t: Wiring([pipelines[n] for n in group]) for t, group in groups.items()}
    order = [number for group in groups.values() for number in group]

    shares = [
        (n, share)
        for n, design in enumerate(listed)
        for share in _shares(design, replications)
    ]
    tasks = ((listed[n], seed, share, wirings) for n, share in shares)
    times = np.empty((len(listed), len(settings), replications))
    with progress_bar(len(listed) * replications, "samples", show=progress) as bar:
        done = run_tasks(_alarm_steps, tasks, executor)
        for (n, share), steps in zip(shares, done, strict=True):
            found = np.where(steps > 0, listed[n].m + steps, np.nan)
            times[n, order, share.start : share.stop] = found
            bar.update(len(share))

    ds = _dataset(listed, coords, times)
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
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return each point's settings, and the dimensions that the points fill."""
    check_options("study", options, _OPTIONS)
    fixed, sweeps = split_sweeps({k: v for k, v in options.items() if v is not None})
    coords = {sweep.dimension: sweep.labels for sweep in sweeps}
    if monitors is None:
        return list(points(fixed, sweeps)), coords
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
        assemble_all([own])
    settings = [
        {**own, **point} for own in monitors.values() for point in points(fixed, sweeps)
    ]
    return settings, {"monitor": [str(label) for label in monitors], **coords}


def _cells(design: Design) -> int:
    """Return how many observations to monitor in one step."""
    return _TASK_CELLS // max(1, design.regressors)


def _shares(design: Design, replications: int) -> list[range]:
    """Split the replications of a design into tasks."""
    size = _BLOCK * max(1, _cells(design) // (_BLOCK * design.T))
    return [range(replications)[at : at + size] for at in range(0, replications, size)]


def _samples(design: Design, seed: int, share: range) -> tuple[Floats, Floats, Keys]:
    """Return y, x and the keys of the randomisation, for some replications."""
    parts = []
    for first in share[::_BLOCK]:
        block, count = first // _BLOCK, min(_BLOCK, share.stop - first)
        keys = streams.family(stream_name(design, seed, block), count)
        parts.append((*draw(design, seed, block, count), keys))
    if len(parts) == 1:
        return parts[0]
    y, x, keys = map(np.concatenate, zip(*parts, strict=True))
    return y, x, keys


def _alarm_steps(
    design: Design, seed: int, share: range, wirings: dict[str, Wiring]
) -> Ints:
    y, x, keys = _samples(design, seed, share)
    m = design.m
    steps: list[Ints] = []
    for trend, wiring in wirings.items():
        sample = Calibration(y[:, :m], x[:, :, :m], trend, design.T - m)
        engine, _ = Engine.calibrate(wiring, sample, keys)
        for _ in engine.run(y[:, m:], x[:, :, m:], _cells(design)):
            pass
        steps += map(engine.alarm_step, range(len(wiring.pipelines)))
    return np.array(steps)


def _dataset(
    designs: list[Design], coords: dict[str, Any], times: Floats
) -> xr.Dataset:
    breaks = np.array(
        [np.nan if d.alternative == "none" else last_stable(d) for d in designs]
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
    shape = (len(designs), *map(len, coords.values()))
    variables: dict[str, Any] = {}
    for name, values in measures.items():
        mean, error = _mean_and_error(values)
        variables[name] = dims, mean.reshape(shape)
        variables[f"{name}_se"] = dims, error.reshape(shape)
    variables["alarm_time"] = (*dims, "replication"), times.reshape(*shape, -1)
    parameters = {
        field.name: ("design", [getattr(design, field.name) for design in designs])
        for field in dataclasses.fields(Design)
    }
    labels = {"design": np.arange(len(designs)), **coords}
    return xr.Dataset(variables, labels | parameters | {"break_at": ("design", breaks)})


def _mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Average over replications, passing over NaN; too few values give NaN."""
    count = np.isfinite(values).sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=-1) / count
        squares = np.nansum((values - mean[..., None]) ** 2, axis=-1)
        return mean, np.sqrt(squares / (count * (count - 1)))
