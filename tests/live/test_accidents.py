"""A panel fed any mixture of a real feed's accidents and an operator's controls.

For a longer search: LIVE_EXAMPLES=500 python -m pytest tests/live/test_accidents.py
"""

import copy
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import pdmonitor as pm
from pdmonitor._base.findings import kinds_in
from pdmonitor._base.kinds import FROZEN

M, N = 50, 260
DAYS = pd.bdate_range("2020-01-01", periods=N, name="date")
SERIES = st.sampled_from("abc")
MODES = st.sampled_from(["raise", "keep", "restate", "restate"])
FAULTS = [None, None, None, "blank", "text", "twice", "year", "wrong run", "delisted"]


class Feed:
    """A vendor's true prices, on whatever scale the latest split has left them."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.x = {name: 100 + rng.normal(size=N).cumsum() for name in "abc"}
        self.y = {name: x + rng.normal(size=N) for name, x in self.x.items()}
        self.typo = 0
        self.y["a"][62:] += 12
        self.y["b"][85:] -= 15
        self.scale, self.today, self.listed = dict.fromkeys("abc", 1.0), M, "ab"

    def rows(self, name, first, stop, scale=None):
        y = self.y[name] * (scale or self.scale[name])
        return pd.DataFrame({"y": y, "x": self.x[name]}, DAYS)[first:stop]

    def spoilt(self, rows, fault):
        rows = rows.astype({"y": object})
        if fault in ("blank", "text"):
            rows.iloc[-min(2, len(rows)), 0] = np.nan if fault == "blank" else "n.v."
        elif fault == "twice":
            return pd.concat([rows, rows[-1:]])
        elif fault == "year":
            # Two rows with the same wrong year would confirm each other.
            self.typo += 1
            last = rows.index[-1]
            return rows.rename({last: last + pd.DateOffset(years=self.typo)})
        elif fault == "wrong run" and len(rows) > 8:
            rows.iloc[-5:, 0] *= 1.2
        elif fault == "delisted":
            rows["y"] = np.nan
        return rows


class NightlyJob(RuleBasedStateMachine):
    @initialize(
        policy=st.sampled_from(
            [{"horizon": N}, {"horizon": 12, "renew": 50, "restart": 15}]
        ),
        missing=st.sampled_from(["raise", "drop"]),
        wide=st.booleans(),
    )
    def calibrate(self, policy, missing, wide):
        self.feed, self.wide, self.events = Feed(), wide, []
        self.retired, self.forgotten, self.checked = set(), set(), None
        self.acknowledged = set()
        boundary = pm.BootstrapBoundary(replications=19)
        self.call = {"y": "y", "x": "x", "by": "name", "draws": 0, **policy}
        self.call |= {"method": "calibrated", "boundary": boundary}
        rows = {name: self.feed.rows(name, 0, M) for name in "ab"}
        self.live = pm.calibrate(self.frame(rows), **self.call, missing=missing)

    def frame(self, by_name):
        if self.wide:
            return pd.concat(by_name, axis=1, names=["name", None], sort=True)
        return pd.concat(by_name, names=["name"])

    def saved(self):
        with tempfile.TemporaryDirectory() as folder:
            self.live.save(Path(folder) / "s.npz")
            with np.load(Path(folder) / "s.npz") as arrays:
                return {name: values.tobytes() for name, values in arrays.items()}

    def attempt(self, method, *arguments, **options):
        """Call the monitor; an error must leave every saved byte as it was."""
        before, ds = self.saved(), self.live.result()
        ran = ds["name"][ds["status"].isin(["stable", "alarm"])].to_numpy().tolist()
        reached = {name: self.accepted(name).index[-1] for name in ran}
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                events = method(*arguments, **options) or []
        except pm.InputError:
            assert self.saved() == before
            return False
        self.events += [(e.series, e.time) for e in events if e.kind == "alarm"]
        self.check_announcements(events, reached)
        return True

    def check_announcements(self, events, reached):
        for event in events:
            if event.kind == "alarm":
                last = reached.get(event.series)
                assert event.restated == (last is not None and event.time <= last)
            if event.kind == "moved":  # only an acknowledged gap is followed
                assert event.series in self.acknowledged
            if event.kind in ("alarm", "moved"):
                y = self.accepted(event.series).loc[: event.time, "y"]
                if y.iloc[-8:].nunique() == 1:
                    assert any(FROZEN in kinds_in(doubt) for doubt in event.doubts)

    def accepted(self, name):
        state = self.live._state
        ordinals, values = state.rows.of(state.numbers[name])
        dates = state.rows.calendar.labels(ordinals).rename("date")
        return pd.DataFrame(values.T, dates, ["y", "x"])

    @rule(
        days=st.sampled_from([0, 1, 1, 2, 6, 15]),
        overlap=st.sampled_from([0, 10, N, N]),
        fault=st.sampled_from(FAULTS),
        victim=SERIES,
        revisions=MODES,
        wait=st.booleans(),
    )
    def download(self, days, overlap, fault, victim, revisions, wait):
        feed = self.feed
        first, feed.today = max(feed.today - overlap, 0), min(feed.today + days, N - 2)
        rows = {name: feed.rows(name, first, feed.today) for name in feed.listed}
        if first < feed.today:
            if victim in rows and not (self.wide and fault == "twice"):
                rows[victim] = feed.spoilt(rows[victim], fault)
            self.attempt(
                self.live.update, self.frame(rows), revisions=revisions, wait=wait
            )

    @rule(name=SERIES, age=st.integers(1, 40), by=st.sampled_from([0.3, -8]))
    def revise(self, name, age, by):
        self.feed.y[name][self.feed.today - age] += by

    @rule(name=SERIES, by=st.sampled_from([-18, 24]))
    def spoil_the_calibration(self, name, by):
        self.feed.y[name][20:26] = self.feed.x[name][20:26] + by
        self.download(1, N, None, name, "restate", True)

    @rule(name=SERIES)
    def freeze(self, name):
        today = self.feed.today
        self.feed.y[name][today : today + 9] = self.feed.y[name][today - 1]

    @rule(name=SERIES, overlap=st.sampled_from([30, N]), revisions=MODES)
    def split(self, name, overlap, revisions):
        self.feed.scale[name] /= 2
        self.download(1, overlap, None, name, revisions, True)
        # Nothing could recognise the split in a later download without old rows.
        status = self.live.status()["status"].get(name)
        if status not in (None, "rescaled") and not self.is_on_one_scale(
            name, new=True
        ):
            self.feed.scale[name] *= 2

    def is_on_one_scale(self, name, new=False):
        rows = self.accepted(name)
        levels = set(np.log2(rows["y"] / rows["x"]).round())
        return levels <= {np.log2(self.feed.scale[name])} if new else len(levels) <= 1

    @rule()
    def list_a_series(self):
        self.feed.listed = "abc"

    @rule(name=SERIES | st.none())
    def acknowledge(self, name):
        if self.attempt(self.live.acknowledge, name):
            self.acknowledged |= set(name or "abc")
            alarms = self.live.alarms()
            assert alarms["acknowledged"][
                alarms["series"] == (name or alarms["series"])
            ].all()

    @rule(control=st.sampled_from(["acknowledge", "accept", "retire"]))
    def a_control_acts_or_says_that_it_did_not(self, control):
        live = copy.deepcopy(self.live)
        with warnings.catch_warnings(record=True, action="always") as caught:
            getattr(live, control)("b")
        assert bool(caught) == (len(live.controls()) == len(self.live.controls()))

    @rule(name=st.sampled_from("bc"))
    def retire(self, name):
        if self.attempt(self.live.retire, name):
            self.retired.add(name)

    @rule(name=SERIES, age=st.integers(1, 12))
    def forget(self, name, age):
        day = DAYS[self.feed.today - age]
        if self.attempt(self.live.forget, day, name):
            self.forgotten.add((name, day))
            assert day not in self.accepted(name).index

    @rule(missing=st.sampled_from(["raise", "drop"]))
    def change_missing(self, missing):
        if self.attempt(self.live.update, pd.DataFrame(), missing=missing):
            assert self.live.settings.missing == missing

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            status = self.live.status()
            self.live.save(Path(folder) / "s.npz")
            self.live = pm.Monitor.load(Path(folder) / "s.npz")
        pd.testing.assert_frame_equal(self.live.status(), status)

    @invariant()
    def the_promises_hold(self):
        if (saved := self.saved()) == self.checked:
            return
        self.checked, status = saved, self.live.status()
        assert set(status.index[status["status"] == "retired"]) == self.retired
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            self.check_alarms(self.check_result())
            for name in status.index[status["status"] == "watching"]:
                self.check_watching(name)
            self.check_canary(status)

    def check_canary(self, status):
        """A shift of 30 deviations is announced, unless the series is flagged now."""
        alarms, live = self.live.alarms(), copy.deepcopy(self.live)
        flagged = {*alarms.loc[~alarms["acknowledged"], "series"], *self.retired}
        rows = {}
        for name in status.index[~status["needs_attention"]].difference(list(flagged)):
            last = self.accepted(name).iloc[-10:]
            scale = 2.0 ** np.log2(last["y"] / last["x"]).round().iloc[-1]
            days = pd.bdate_range(last.index[-1], periods=21, name="date")[1:]
            gap = (last["y"] / scale - last["x"])[-5:].median()
            noise = np.random.default_rng(0).normal(size=(2, 20))
            x = last["x"].iloc[-1] + noise[0].cumsum()
            y = scale * (x + gap + noise[1] + np.copysign(30, gap))
            rows[name] = pd.DataFrame({"y": y, "x": x}, days)
        for name, own in rows.items():
            events = live.update(self.frame({name: own}), revisions="keep")
            changes = {getattr(e, "change", e.kind) for e in events if e.series == name}
            is_told = changes & {"alarm", "left", "widened"}
            assert is_told or live.status().loc[name, "needs_attention"], name

    def check_result(self):
        ds = self.live.result()
        ran = ds["name"][ds["status"].isin(["stable", "alarm"])].to_numpy().tolist()
        rows = {name: self.accepted(name) for name in ran}
        assert all(own.index.isin(DAYS).all() for own in rows.values())
        assert all(map(self.is_on_one_scale, ran))
        m = {name: ds["m"].sel(name=name).item() for name in ran}
        starts = {n: own.index[m[n]] for n, own in rows.items() if len(own) > m[n]}
        if not starts:
            return set()
        frame = pd.concat({name: rows[name] for name in starts}, names=["name"])
        expected = pm.backtest(frame, **self.call, start=pd.Series(starts))
        names = [
            "status",
            "alarm_time",
            "gap",
            "detector",
            "boundary",
            "p_value",
            "alarm",
        ]
        found = ds[names].sel(name=list(starts), time=expected["time"])
        xr.testing.assert_equal(found, expected[names])
        return set(
            expected.cointmon.alarms()[["name", "alarm_time"]].itertuples(False, None)
        )

    def check_alarms(self, of_the_backtest):
        record = self.live.alarms()
        told = list(record[["series", "time"]].itertuples(False, None))
        assert sorted(told) == sorted(self.events)
        supported = record[record["supported"]]
        now = list(supported[["series", "restated_time"]].itertuples(False, None))
        assert sorted(now) == sorted(of_the_backtest)
        for name, first, current in supported[
            ["series", "time", "restated_time"]
        ].to_numpy():
            assert np.ptp(self.accepted(name).index.searchsorted([first, current])) <= 7

    def check_watching(self, name):
        rows = self.accepted(name)
        row = DAYS.get_loc(rows.index[-1]) + 1
        while (name, DAYS[row]) in self.forgotten:
            row += 1
        scale = 2.0 ** np.log2(rows["y"] / rows["x"]).round().iloc[-1]
        good = self.frame({name: self.feed.rows(name, row, row + 1, scale)})
        events = copy.deepcopy(self.live).update(good, revisions="keep")
        assert (name, DAYS[row]) in [
            (e.series, e.time) for e in events if e.kind == "observed"
        ]

    def teardown(self):
        """Whatever happened, one whole and clean download brings every series back."""
        if hasattr(self, "live"):
            self.download(2, N, None, "a", "restate", True)
            self.the_promises_hold()
            status = self.live.status().drop(list(self.retired))
            assert (status["last_date"] == DAYS[self.feed.today - 1]).all(), status


NightlyJob.TestCase.settings = settings(
    max_examples=int(os.environ.get("LIVE_EXAMPLES", 20)),
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],  # shrinking takes many minutes
)
TestNightlyJob = NightlyJob.TestCase
