"""Running a user's component inside the engine, in its one-row or its block form.

The engine trusts a built-in component to leave its input alone, to replace the
entries of its state and never write into them, and to return sound numbers. These
adapters enforce the same for a user's component.
"""

import copy
import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError, SeriesError
from pdmonitor._base.types import Bools, Floats, Ints, State, frozen
from pdmonitor._core import states
from pdmonitor._core.contract import Boundary, Component, Randomiser
from pdmonitor._core.inputs import Block, Observation, Sample, SampleBlock

# Each pair names a method for one row and its counterpart for a block.
_CALIBRATE_METHODS = ("calibrate", "calibrate_block")
_STEP_METHODS = ("step", "step_block")


def is_built_in(component: Component) -> bool:
    """Return whether a component's class is this package's own."""
    return type(component).__module__.startswith("pdmonitor.")


def block_form(component: Component) -> Any:
    """Return what the engine should call in place of a component."""
    if is_built_in(component):
        return component
    if works_stepwise(component):
        return Stepwise(component)
    return _Guarded(component)


def _definition_depth(component: Component, method: str) -> int:
    """Return how many classes up the method resolution order a method is defined."""
    classes = type(component).__mro__
    return next(depth for depth, cls in enumerate(classes) if method in vars(cls))


def works_stepwise(component: Component) -> bool:
    """Return whether a subclass's one-row method overrides an inherited block form."""
    return any(
        _definition_depth(component, one_row) < _definition_depth(component, block)
        for one_row, block in (_CALIBRATE_METHODS, _STEP_METHODS)
    )


def offers(component: Component, method: str) -> bool:
    """Return whether a component overrides an optional method, such as ``p_value``.

    An inherited override does not count if a subclass has since redefined the step.
    """
    depth = _definition_depth(component, method)
    if type(component).__mro__[depth] in (Boundary, Randomiser):
        return False
    return depth <= min(_definition_depth(component, name) for name in _STEP_METHODS)


def _read_only(value: Any) -> Any:
    return frozen(value) if isinstance(value, np.ndarray) else value


def _protected(inputs: Any) -> Any:
    """Return a copy of a sample or block whose arrays are read-only."""
    values = [getattr(inputs, field.name) for field in dataclasses.fields(inputs)]
    return type(inputs)(*[_read_only(value) for value in values])


class _Adapter(Randomiser):
    """The base of the wrappers around a user's component, which may be of any kind.

    It derives from `Randomiser` only to inherit the default `step_draws`.
    """

    def __init__(self, component: Any) -> None:
        self.component = component
        self.name = type(component).__name__

    def _checked_state(self, returned: Any, method: str, sample: Any) -> State:
        """Check the initial state that ``method`` gave for one series or a block."""
        if not isinstance(returned, Mapping):
            raise InputError(
                f"{self.name}.{method} must return a dict, "
                f"not {type(returned).__name__}."
            )
        state = dict(returned)
        series_shape = sample.y.shape[:-1]  # empty for one series
        entry_shapes = {"p": sample.x.shape[1:2], "m": (sample.m,), "": ()}
        for name, dimension in self.component._reports.items():
            shape = series_shape + entry_shapes[dimension]
            if name == "bandwidth":  # the only optional entry
                state[name] = np.full(shape, state.get(name, np.nan), dtype=float)
            elif name not in state or np.shape(state[name]) != shape:
                raise InputError(
                    f"{self.name}.{method} must return {name!r}, with shape {shape}."
                )
            elif not np.isfinite(state[name]).all():
                raise SeriesError(
                    f"{self.name}.{method} gave a {name} that is not finite."
                )
        return state


class _Guarded(_Adapter):
    """Runs a user's block methods on read-only input, and checks their output."""

    def calibrate_block(self, sample: SampleBlock) -> State:
        state = self.component.calibrate_block(_protected(sample))
        state = self._checked_state(state, "calibrate_block", sample)
        for name in self.component._reports:
            state[name] = np.asarray(state[name], dtype=float)
        return self._own_copy(state, len(sample.y))

    def _own_copy(self, state: State, n_series: int) -> State:
        """Copy a state's arrays, and check that the series are on their first axis."""

        def checked(values: Any) -> Any:
            if len(values) != n_series:
                raise InputError(
                    f"Every array in the state of {self.name} must have the series on "
                    f"its first axis, and one has shape {values.shape} for {n_series} "
                    "series. Keep what all series share as a number or a tuple."
                )
            return values.copy()

        return dict(states.map_arrays(checked, state))

    def step_block(self, state: State, block: Block) -> Floats:
        state.update(self._own_copy(state, len(block.y)))
        returned = self.component.step_block(state, _protected(block))
        output = np.asarray(returned, dtype=float)
        shape = block.y.shape
        if block._keys is not None:  # a randomiser's output has an axis for the draws
            if output.ndim != 3:
                output = output[..., None]
            shape += block._keys.shape[-1:]
        try:
            broadcast = np.broadcast_to(output, shape)
        except ValueError:
            raise InputError(
                f"{self.name}.step_block returned shape {output.shape}, which does not "
                f"broadcast to {shape}."
            ) from None
        if np.isnan(output).any():
            first_column = np.argwhere(np.isnan(broadcast))[:, 1].min()
            step = int(block.k[first_column])
            what = "None" if returned is None else "NaN"
            raise SeriesError(f"{self.name}.step_block returned {what} at step {step}.")
        return broadcast

    def step_draws(
        self, state: State, block: Block, waiting: Bools, lowest: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        if not offers(self.component, "step_draws"):
            yield from super().step_draws(state, block, waiting, lowest)
            return
        state.update(self._own_copy(state, len(block.y)))
        yield from self.component.step_draws(state, _protected(block), waiting, lowest)

    def p_value(self, state: State, peak: Floats) -> Floats:
        values = self.component.p_value(state, _read_only(peak))
        return np.broadcast_to(np.asarray(values, dtype=float), peak.shape)


class Stepwise(_Adapter):
    """Runs a one-row component on a block, by looping over series, steps and draws.

    ``state["series"]`` holds a list for each series, with a state for each draw.
    """

    def calibrate_block(self, sample: SampleBlock) -> State:
        by_series = [self._calibrate_one(sample, row) for row in range(len(sample.y))]
        reported = {
            name: np.array([state[name] for state in by_series], dtype=float)
            for name in self.component._reports
        }
        if "residual" in reported:
            for state in by_series:
                del state["residual"]
        return {"series": states.one_each([[state] for state in by_series]), **reported}

    def _calibrate_one(self, block: SampleBlock, row: int) -> State:
        residual = block.residual
        variance = block.long_run_variance
        sample = Sample(
            block.y[row],
            block.x[row].T,
            block.trend,
            block.horizon,
            None if residual is None else residual[row],
            None if variance is None else float(variance[row]),
            block.upstream,
        )
        state = self.component.calibrate(_protected(sample))
        return self._checked_state(state, "calibrate", sample)

    def step_block(self, state: State, block: Block) -> Floats:
        n_series, n_steps = block.y.shape
        keys: Any = [[None]] if block._keys is None else block._keys[:, 0].tolist()
        n_draws = len(keys[0])
        output = np.empty((n_series, n_steps, n_draws))
        advanced = []
        for row, before in enumerate(state["series"]):
            # The remainders broadcast: all series may share one list of keys, and all
            # draws start from the one state that the calibration gave.
            draw_keys = keys[row % len(keys)]
            after = [
                copy.deepcopy(before[draw % len(before)]) for draw in range(n_draws)
            ]
            for step, fields in enumerate(_observation_fields(block, row)):
                for draw, key in enumerate(draw_keys):
                    observation = Observation(*fields, key)
                    output[row, step, draw] = self._step(after[draw], observation)
            advanced.append(after)
        state["series"] = states.one_each(advanced)
        return output[..., 0] if block._keys is None else output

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

    def p_value(self, state: State, peak: Floats) -> Floats:
        p_values = []
        for (series_state,), series_peak in zip(state["series"], peak, strict=True):
            # `Component.calibrate` keeps an inherited block form's state in "_block".
            block_state = series_state.get("_block", series_state)
            one_row = _read_only(series_peak[None])
            p_values.append(self.component.p_value(block_state, one_row))
        return np.vstack(p_values)


def _observation_fields(
    block: Block, row: int
) -> list[tuple[int, float, Floats, float, float]]:
    """Return the fields of an `Observation` for each step of one series."""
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
