"""Running a component that works one observation at a time inside the engine."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmonitor._contract import (
    Block,
    Calibration,
    Component,
    Observation,
    Randomiser,
    Sample,
)
from pdmonitor._errors import InputError, SeriesError
from pdmonitor._types import Floats, State


def block_form(component: Component) -> Component:
    """Return the component itself, or an adapter if it works step by step."""
    kind = type(component)
    if kind.step is Component.step and kind.calibrate is Component.calibrate:
        return component
    return _Stepwise(component)


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view


class _Stepwise(Component):
    """The block form of a user's component: loops over series, draws and steps."""

    def __init__(self, component: Component) -> None:
        self.component = component
        self.name = type(component).__name__

    def _calibrate_block(self, sample: Calibration) -> State:
        states = [self._calibrate_one(sample, row) for row in range(len(sample.y))]
        sizes = {"p": (sample.x.shape[1],), "m": (sample.m,), "": ()}
        reported = {
            name: np.array([self._report(each, name, sizes[size]) for each in states])
            for name, size in self.component._reports.items()
        }
        if "residual" in reported:
            for state in states:
                del state["residual"]
        return {"series": [[state] for state in states], **reported}

    def _calibrate_one(self, sample: Calibration, row: int) -> State:
        state = self.component.calibrate(
            Sample(
                _read_only(sample.y[row]),
                _read_only(sample.x[row].T),
                sample.trend,
                sample.horizon,
                _read_only(sample.residual[row]) if sample.residual.size else None,
                float(sample.variance[row]) if sample.variance.size else None,
                sample.upstream,
            )
        )
        if not isinstance(state, Mapping):
            raise InputError(
                f"{self.name}.calibrate must return a dict, not {type(state).__name__}."
            )
        return dict(state)

    def _report(self, state: State, name: str, shape: tuple[int, ...]) -> Floats:
        if name == "bandwidth":
            return np.asarray(state.get(name, np.nan), dtype=float)
        if name not in state or np.shape(state[name]) != shape:
            raise InputError(
                f"{self.name}.calibrate must return {name!r}, with shape {shape}."
            )
        if not np.isfinite(state[name]).all():
            raise SeriesError(
                f"{self.name}.calibrate gave a {name} that is not finite."
            )
        return np.asarray(state[name], dtype=float)

    def _advance_block(self, state: State, block: Block) -> Floats:
        n_series, n = block.y.shape
        is_randomiser = isinstance(self.component, Randomiser)
        draws = block.keys.shape[-1] if is_randomiser else 1
        output = np.empty((n_series, n, draws))
        advanced = []
        for row, before in enumerate(state["series"]):
            # Steps write into their state, and a refused update must leave no trace.
            after = [copy.deepcopy(before[draw % len(before)]) for draw in range(draws)]
            keys = [None]
            if is_randomiser:
                keys = block.keys[row % len(block.keys), 0].tolist()
            for t, values in enumerate(_rows(block, row)):
                for draw, key in enumerate(keys):
                    output[row, t, draw] = self._step(
                        after[draw], Observation(*values, key)
                    )
            advanced.append(after)
        state["series"] = advanced
        return output if is_randomiser else output[..., 0]

    def _step(self, state: State, observation: Observation) -> float:
        value: Any = self.component.step(state, observation)
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if math.isnan(number):
            raise SeriesError(
                f"{self.name}.step returned {value!r} at step {observation.k}; "
                "it must return one number that is not NaN."
            )
        return number


def _rows(block: Block, row: int) -> list[tuple[int, float, Floats, float, float]]:
    unknown = [math.nan] * len(block.k)
    return list(
        zip(
            map(int, block.k),
            block.y[row].tolist(),
            _read_only(block.x[row].T),
            unknown if block.residual is None else block.residual[row].tolist(),
            unknown if block.statistic is None else block.statistic[row].tolist(),
            strict=True,
        )
    )
