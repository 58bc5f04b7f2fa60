from dataclasses import dataclass, field

import numpy as np
import pytest

import pdmonitor as pm
from pdmonitor._run.presets import NAMED
from tests import custom
from tests.helpers import CALL, any_mixture, assert_same_paths

BUILT_IN = [each for named in NAMED.values() for each in named.values()]
VARIANTS = [
    pm.DOLS(leads=3, lags=1),
    pm.KernelVariance("quadratic-spectral", "andrews"),
    pm.GaussHermiteRandomiser(R=11, nodes=5),
]


@pytest.mark.parametrize(
    "component", [*dict.fromkeys(BUILT_IN), *VARIANTS, *custom.ALL], ids=repr
)
def test_components_conform(component):
    assert pm.testing.check_component(component) is None


def test_a_pipeline_of_user_components(frame):
    ds = pm.monitor(
        frame,
        **CALL,
        estimator=custom.Spread(),
        variance=custom.PlainVariance(),
        statistic=custom.RollingSquares(),
        randomiser="none",
        boundary=custom.Flat(30),
    )
    gap = frame["y"] - frame["a"] - frame["b"]
    gap -= gap[:60].mean()
    expected = (gap[60:] ** 2).rolling(4, min_periods=1).sum() / (gap[:60] ** 2).mean()
    np.testing.assert_allclose(ds["detector"][60:], expected)
    assert ds.cointmon.summary()["alarm_time"].item() == (expected >= 30).idxmax()


def test_a_user_randomiser_gets_independent_draws(frame):
    ds = pm.monitor(
        frame[:61],
        **CALL | {"draws": 2000},
        randomiser=custom.Jitter(),
        boundary=custom.Flat(1),
    )
    assert ds["final_alarm_probability"] == pytest.approx(0.1587, abs=0.03)


def test_a_subclass_of_a_built_in_is_stepped(frame):
    doubled = pm.monitor(frame, **CALL, boundary=custom.Doubled())
    np.testing.assert_allclose(
        doubled["boundary"], 2 * pm.monitor(frame, **CALL)["boundary"]
    )


@pytest.mark.parametrize("component", dict.fromkeys(BUILT_IN), ids=repr)
@any_mixture
def test_built_ins_give_the_same_one_observation_at_a_time(frame, component):
    kind = type(component)

    @dataclass(frozen=True)
    class Stepped(kind):
        def calibrate(self, sample):
            return super().calibrate(sample)

    call = CALL | {"draws": 0}
    if kind is pm.WagnerWiedBoundary:
        call["method"] = "wagner-wied"
    found = pm.monitor(frame, **call, **{kind._slot: Stepped(**vars(component))})
    assert_same_paths(found, pm.monitor(frame, **call, **{kind._slot: component}))


HIDDEN = []


class NotADataclass(pm.Boundary):
    pass


@dataclass(frozen=True)
class Stepless(pm.Boundary):
    pass


@dataclass(frozen=True)
class HiddenState(pm.Statistic):
    def step(self, state, observation):
        HIDDEN.append(1)
        return len(HIDDEN)


@dataclass(frozen=True)
class SelfChanging(pm.Statistic):
    seen: list = field(default_factory=list)

    def step(self, state, observation):
        self.seen.append(observation.k)
        return 1.0


@dataclass(frozen=True)
class Scribbler(pm.Statistic):
    def calibrate(self, sample):
        sample.residual[0] = 0
        return {}


@dataclass(frozen=True)
class Unstorable(custom.Flat):
    def calibrate(self, sample):
        return {"function": lambda: 1}


@dataclass(frozen=True)
class Forgetful(pm.Statistic):
    def step(self, state, observation):
        pass


@dataclass(frozen=True)
class Aliased(pm.Statistic):
    """Relies on two entries being one object, which no file preserves."""

    def calibrate(self, sample):
        total = [0.0]
        return {"write": total, "read": total}

    def step(self, state, observation):
        state["write"][0] += 1
        return state["read"][0]


@dataclass(frozen=True)
class Peeking(pm.Estimator):
    """Reaches past its sample through the array that the sample is a view of."""

    def calibrate(self, sample):
        beta = np.zeros(sample.x.shape[1])
        return {"beta": beta, "residual": sample.y, "mean": sample.y.base.mean()}

    def step(self, state, observation):
        return observation.y - state["mean"]


@dataclass(frozen=True)
class NoSlopes(pm.Estimator):
    def calibrate(self, sample):
        return {"residual": sample.y}


@dataclass(frozen=True)
class RandomStatistic(pm.Statistic):
    def step(self, state, observation):
        return observation.rng.random()


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (object(), "subclass"),
        (custom.Flat, r"Flat\(\)"),
        (NotADataclass(), "frozen=True"),
        (Stepless(), r"step\(state, observation\)"),
        (HiddenState(), "hidden state"),
        (SelfChanging(), "own settings"),
        (Scribbler(), "modifies"),
        (Unstorable(), "function.*saved"),
        (Forgetful(), r"None.*step 1\b"),
        (Aliased(), "restored"),
        (Peeking(), "later rows"),
        (NoSlopes(), "'beta'"),
        (RandomStatistic(), r"randomiser.*observation\.rng"),
    ],
)
def test_faulty_components_are_caught(component, message):
    with pytest.raises(AssertionError, match=message):
        pm.testing.check_component(component)
