"""The five kinds of component, and the two forms in which one can be written.

``calibrate`` and ``step`` handle one series and one row. ``calibrate_block`` and
``step_block`` handle many of both, and are what the built-in components define.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Bools, Floats, Ints, State
from pdmonitor._core.inputs import Block, Observation, Sample, SampleBlock

SLOTS = ("estimator", "variance", "statistic", "randomiser", "boundary")


class Component:
    """The base of the five kinds of component.

    Attributes
    ----------
    uses_horizon : bool
        Set it to False if the component does not read ``sample.horizon``, and can be
        given rows beyond the end of a series, whose output is dropped. Series of
        different lengths can then share a block.
    """

    uses_horizon: ClassVar[bool] = True

    _slot: ClassVar[str]
    # The entries that the initial state must have. For one series, each has a value for
    # every regressor ("p"), a value for every calibration row ("m"), or one value ("").
    _reports: ClassVar[dict[str, str]] = {}

    def calibrate(self, sample: Sample) -> State:
        """Return the initial state.

        Parameters
        ----------
        sample : Sample
            The calibration rows and the output of earlier stages.

        Returns
        -------
        dict
            Numbers, text, arrays, and lists, tuples, deques or dicts of these.
        """
        state = self.calibrate_block(
            SampleBlock(
                sample.y[None],
                np.ascontiguousarray(sample.x.T)[None],
                sample.trend,
                sample.horizon,
                np.asarray(sample.residual, dtype=float)[None],
                np.array([sample.long_run_variance], dtype=float),
                sample.upstream,
            )
        )
        reported = {name: state[name][0] for name in self._reports if name in state}
        if not state:
            return {}
        return {"_block": state, **reported}

    def step(self, state: State, observation: Observation) -> float:
        """Take one observation, update ``state`` in place and return the output.

        Parameters
        ----------
        state : dict
            What `calibrate` returned, as earlier steps left it.
        observation : Observation
            The new row and the output of earlier stages.

        Returns
        -------
        float
            The residual, statistic, detector or boundary at this step.
        """
        block = Block(
            np.array([float(observation.k)]),
            np.array([[observation.y]]),
            observation.x[None, :, None],
            np.array([[observation.residual]]),
            np.array([[observation.statistic]]),
            np.array([[[observation._key or 0]]], dtype=np.uint64),
        )
        output = self.step_block(state.get("_block", state), block)
        return float(np.asarray(output).item())

    def calibrate_block(self, sample: SampleBlock) -> State:
        """Return the initial state of many series.

        Parameters
        ----------
        sample : SampleBlock
            The calibration rows and the output of earlier stages.

        Returns
        -------
        dict
            As for `calibrate`. Every array has the series on its first axis, and
            anything else holds for all series.
        """
        return {}

    def step_block(self, state: State, block: Block) -> Floats:
        """Take some rows of many series, update ``state`` and return the outputs.

        Parameters
        ----------
        state : dict
            What `calibrate_block` returned, as earlier blocks left it.
        block : Block
            The new rows and the output of earlier stages.

        Returns
        -------
        ndarray
            Anything that broadcasts to (series, time). A randomiser that draws
            returns (series, time, draws).
        """
        raise InputError(
            f"{type(self).__name__} must define step(state, observation) or "
            "step_block(state, block)."
        )


class Estimator(Component):
    """Base for components that turn y and x into residuals.

    The initial state must hold ``"beta"``, the p slopes, and ``"residual"``, the m
    calibration residuals. A step returns the new residual.

    In block form it may also hold ``"level"`` and ``"drift"``, the intercept and the
    trend's slope; ``"leads"``, the rows by which its residuals and ``"level"`` are
    dated late; ``"set_aside"``, a mask of the rows that the fit ignored; and
    ``"mended"``, the (y, x, residual) that later stages should calibrate on.
    """

    _slot = "estimator"
    _reports: ClassVar[dict[str, str]] = {"beta": "p", "residual": "m"}

    @property
    def _returns_gap(self) -> bool:
        """Whether a monitored row's residual is its gap from the calibration's line."""
        return False


class Variance(Component):
    """Base for components that estimate the long-run variance.

    The initial state must hold ``"long_run_variance"``, and may hold
    ``"bandwidth"``. A variance is fixed at calibration, so it takes no steps.
    """

    _slot = "variance"
    _reports: ClassVar[dict[str, str]] = {"long_run_variance": "", "bandwidth": ""}


class Statistic(Component):
    """Base for components whose steps turn residuals into evidence of a break.

    `step_block` may leave in ``state["set_aside"]`` a mask of the rows it ignored,
    and in ``state["window_beta"]`` the (series, p) slopes that it last fitted.
    """

    _slot = "statistic"


class Randomiser(Component):
    """Base for components whose steps turn the statistic into the detector.

    All random numbers must come from ``observation.rng`` or ``block.uniforms()``.

    Attributes
    ----------
    is_random : bool
        Set it to False if nothing is drawn, which saves the further draws.
    """

    _slot = "randomiser"
    is_random: ClassVar[bool] = True
    _returns_statistic: ClassVar[bool] = False  # whether the detector is the statistic

    def step_draws(
        self, state: State, block: Block, waiting: Bools, lowest: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Advance the draws behind ``alarm_probability``; override it for speed only.

        Parameters
        ----------
        state, block
            As for `step_block`.
        waiting : ndarray of shape (series, draws)
            A mask of the draws that have not alarmed yet. The others no longer matter.
        lowest : ndarray of shape (time,)
            The lowest boundary. A draw that stays below it may be left out.

        Yields
        ------
        series, draws, detectors : ndarray
            Some pairs of series and draw, and their (pair, time) detectors.
        """
        shape = (*block.y.shape, waiting.shape[1])
        detectors = np.broadcast_to(self.step_block(state, block), shape)
        series, draws = np.nonzero(waiting)
        yield series, draws, detectors[series, :, draws]


class Boundary(Component):
    """Base for components whose steps return the detector's threshold.

    A field named ``alpha`` is taken as its error rate, which ``correction=`` lowers.
    In block form the initial state may hold ``"critical_value"``, and
    ``"regressor_kind"``, a word for each series and regressor.

    Attributes
    ----------
    needs_wandering_regressors : bool
        Set it to True to refuse dummies and plainly stationary regressors.
    """

    _slot = "boundary"
    needs_wandering_regressors: ClassVar[bool] = False

    def p_value(self, state: State, peak: Floats) -> Floats:
        """Return sequential p-values. Defining this adds ``p_value`` to the result.

        Parameters
        ----------
        state : dict
            The boundary's state.
        peak : ndarray of shape (series, time)
            The detector's maximum so far.

        Returns
        -------
        ndarray of shape (series, time)
        """
        return np.full(peak.shape, np.nan)


BASES: dict[str, type[Component]] = {
    base._slot: base for base in (Estimator, Variance, Statistic, Randomiser, Boundary)
}


def check_settings(component: object, slot: str) -> None:
    """Require a frozen dataclass instance of the kind that ``slot`` takes."""
    base = BASES[slot]
    if isinstance(component, type):
        name = component.__name__
        raise InputError(f"{slot}= needs an instance: write {name}(), not {name}.")
    if not isinstance(component, base):
        message = (
            f"{slot}= must be a name or a pdmonitor.{base.__name__}, not {component!r}."
        )
        if slot == "boundary" and isinstance(component, int | float):
            message += f" For a constant threshold, write FixedBoundary({component})."
        raise InputError(message)
    dataclass_options = getattr(component, "__dataclass_params__", None)
    if not getattr(dataclass_options, "frozen", False):
        raise InputError(
            f"{type(component).__name__} must be decorated with "
            "@dataclass(frozen=True): settings are fields, and all else is state."
        )
