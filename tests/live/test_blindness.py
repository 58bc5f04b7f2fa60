"""A live monitor announces a large break, or says that it could not."""

import json
import pickle
import re
import shutil
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import pdmonitor as pm
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._cli.messages import in_command
from tests.helpers import ROOT, daily, prices
from tests.live.findings import concerns, doubts_of

CALL = {"y": "y", "x": "x", "method": "calibrated", "horizon": 300, "alpha": 0.01}
FLAGS = "--method calibrated --horizon 300 --alpha 0.01"
WATCH = "watch p.csv --state s.npz --quiet --strict"
CLEAN = daily(prices(n=400))
DAYS, ROW = CLEAN.index, np.arange(400)
TABLE = CLEAN.join(daily(prices(1, n=400)).set_axis(["c", "d"], axis=1))


def shifted(*steps, df=CLEAN):
    """Return data whose gap takes each (row, level) in turn."""
    gap = np.zeros(400)
    for row, level in steps:
        gap[row:] = level
    return df.assign(y=df["y"] + gap)


def told(events):
    return [
        getattr(e, "change", e.kind) for e in events if e.kind in ("alarm", "moved")
    ]


def night(cli, df, flags=""):
    df.to_csv("p.csv")
    return cli(f"{WATCH} {flags}")


@pytest.mark.parametrize("method", ["calibrated", "randomised", "wagner-wied"])
@pytest.mark.parametrize("options", [{}, {"margin": 8}, {"beta": 1, "trend": "ct"}])
def test_the_detectable_shift_is_that_of_the_calibration_in_force(method, options):
    call = CALL | options | {"method": method, "horizon": 60}
    live = pm.calibrate(CLEAN[:190], **call, start=DAYS[100], renew=120)
    alone = pm.monitor(CLEAN[40:190], **call, start=DAYS[160]).cointmon.summary()
    found = live.status()["detectable_shift"].item()
    assert found == pytest.approx(alone["detectable_shift"].item())


def test_without_a_horizon_the_detectable_shift_grows():
    live = pm.calibrate(CLEAN[:60], "y", "x")
    first = live.status()["detectable_shift"].item()
    live.update(CLEAN)
    longer = pm.monitor(CLEAN, "y", "x", DAYS[60], horizon=680).cointmon.summary()
    assert first != live.status()["detectable_shift"].item()
    assert live.status()["detectable_shift"].item() == longer["detectable_shift"].item()


@pytest.mark.parametrize("way_out", ["correct", "accept"])
def test_a_restatement_that_blinds_needs_attention_while_it_lasts(way_out, tmp_path):
    live = pm.calibrate(CLEAN[:100], **CALL, revisions="restate")
    live.update(shifted((30, -40), (40, 0))[:110])
    live.save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    assert "times" in concerns(live)["lost-sensitivity"]
    if way_out == "accept":
        before = live.result()
        live.accept()
        xr.testing.assert_identical(live.result(), before)
        assert live.controls()["control"].tolist() == ["accept"]
    else:
        live.update(CLEAN[:110])
    assert not concerns(live)


def test_renewals_that_creep_are_compared_with_the_first_calibration():
    df = CLEAN.assign(
        y=CLEAN["x"] + CLEAN.eval("y - x") * np.exp(np.maximum(ROW - 100, 0) / 130)
    )
    call = CALL | {"horizon": 50, "renew": 100, "method": "randomised"}
    live = pm.calibrate(df[:100], **call)
    live.update(df[:210])
    assert not concerns(live)
    live.update(df)
    assert "times" in concerns(live)["lost-sensitivity"]


@pytest.mark.parametrize("method", ["randomised", "calibrated"])
def test_a_first_calibration_can_be_blind(method):
    df = shifted((50, -400), (51 if method == "randomised" else 60, 0))
    live = pm.calibrate(df[:100], **CALL | {"method": method})
    assert "times" in concerns(live)["lost-sensitivity"]


@pytest.mark.parametrize(
    ("options", "factors", "stale"),
    [
        ({}, (10, 1), None),
        ({"margin": 3}, (0.5, 1), "margin"),
        ({"margin": 3}, (1, 0.5), None),
        ({"margin": 3, "beta": 1}, (0.97, 0.97), None),
        ({"beta": 1}, (1, 0.5), "known slope"),
        ({"beta": 1}, (0.5, 0.5), None),
    ],
)
def test_a_split_leaves_settings_in_old_units(options, factors, stale):
    live = pm.calibrate(CLEAN[:100], **CALL, **options, revisions="restate")
    live.update(CLEAN[:110] * list(factors))
    if stale:
        text = concerns(live)["old-units"]
        assert [name for name in ("margin", "known slope") if name in text] == [stale]
    else:
        assert not concerns(live)
    live.update(CLEAN[:110])
    assert not concerns(live)


def test_small_restatements_add_up():
    live = pm.calibrate(CLEAN[:100], **CALL, margin=3, revisions="restate")
    for factor, is_stale in (0.9, False), (0.81, True):
        live.update(CLEAN[:110] * [factor, 1])
        assert ("old-units" in concerns(live)) == is_stale
    assert re.search("'y'.* 0.81,", concerns(live)["old-units"])


@pytest.mark.parametrize(("rows", "is_skip"), [(5, False), (9, True)])
def test_many_dropped_rows_are_a_skip(rows, is_skip):
    live = pm.calibrate(CLEAN[:100], **CALL, missing="drop")
    live.update(shifted((110, np.nan), (110 + rows, 0))[:130])
    assert ("skipped-periods" in concerns(live)) == is_skip


def test_an_alarm_early_in_a_freeze_has_that_doubt():
    df = CLEAN.copy()
    df.iloc[150:, 0] = df.iloc[149, 0]
    df.iloc[150:, 1] += 15
    live = pm.calibrate(df[:140], **CALL)
    assert " 4 rows" in doubts_of(live.update(df[:153]))["frozen"]


def test_an_end_in_the_past_is_not_silent(cli):
    flags = f"--y y --x x {FLAGS} --end {DAYS[149]:%F}"
    assert night(cli, CLEAN[:150], flags)[0] == 0
    assert night(cli, CLEAN[:170], flags)[0] == 4


@pytest.mark.parametrize("text", [None, "", "date,d\n"])
def test_a_lost_file_stops_only_its_own_pairs(cli, text):
    line = "watch y.csv x.csv c.csv d.csv --state s.npz --quiet"
    for stop, flags in (150, f"--pairs y~x c~d {FLAGS}"), (170, ""):
        for name, column in shifted((160, 15), df=TABLE)[:stop].items():
            column.to_csv(f"{name}.csv")
        if not flags:
            Path("d.csv").unlink() if text is None else Path("d.csv").write_text(text)
        code, out, err = cli(f"{line} {flags}")
    assert (code, "in y~x" in out, "--retire 'd'" in err) == (3, True, True)


def test_a_day_off_in_one_file_is_not_taken_for_wrong_rows(cli):
    line = "watch y.csv x.csv c.csv d.csv --state s.npz --quiet"
    for stop, flags in (150, f"--pairs y~x c~d {FLAGS}"), (153, ""):
        for name, column in TABLE[:stop].items():
            column[: 152 if name == "d" else None].to_csv(f"{name}.csv")
        assert "--forget" not in cli(f"{line} {flags}")[2]


def test_a_lone_unended_row_names_the_way_out(cli):
    night(cli, CLEAN[:150], "--y y --x x")
    Path("p.csv").write_text(CLEAN[150:151].to_csv().rstrip())
    assert "--last-line take" in cli(WATCH)[2]


def test_a_frozen_price_needs_attention_and_is_a_doubt():
    df = CLEAN.copy()
    df.iloc[120:200, 0] = df.iloc[119, 0]
    live = pm.calibrate(df[:123], **CALL, start=DAYS[100])
    assert not concerns(live)
    live.update(df[:124])
    assert re.search("'y'.* 5 rows", concerns(live)["frozen"])
    live.accept()
    doubt = doubts_of(live.update(df[:200]))["frozen"]
    assert not concerns(live)
    assert "'y'" in doubt
    assert live.alarms()["doubts"].item() == doubt


@pytest.mark.parametrize("way_out", ["fill", "accept"])
def test_skipped_rows_need_attention(way_out):
    with pytest.warns(pm.SkippedPeriodsWarning):
        live = pm.calibrate(CLEAN.drop(DAYS[20:30])[:100], **CALL, revisions="restate")
    assert not concerns(live)
    with pytest.warns(pm.SkippedPeriodsWarning):
        live.update(CLEAN[130:140])
    dates = f"{DAYS[109]:%F}.*{DAYS[130]:%F}"
    assert re.search(dates, concerns(live)["skipped-periods"])
    if way_out == "accept":
        live.accept()
    else:
        live.update(CLEAN[100:140])
    assert not concerns(live)


POLICIES = [{}, {"renew": 100, "restart": 250}, {"seasonal": True, "trend": "ct"}]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([], []),
        ([(200, 22)], []),
        ([(200, 35)], ["widened"]),
        ([(200, -15)], ["left"]),
        ([(200, 0)], ["returned"]),
        ([(200, 0), (250, 15), (280, 0)], ["returned", "left"]),
        ([(200, 80), (201, 15)], []),
    ],
)
def test_an_acknowledgement_covers_the_gap_as_it_was(later, expected, policy, tmp_path):
    df, call = shifted((160, 15), *later)[:300], CALL | policy | {"beta": 1}
    live = pm.calibrate(df[:163], **call, start=DAYS[150])
    live.acknowledge()
    live.save(tmp_path / "s.npz")
    events = live.update(df)
    assert told(events) == expected
    lapsed = bool({"left", "widened"} & set(expected))
    assert live.alarms()["acknowledged"].tolist() == [not lapsed]
    assert bool(concerns(live)) == lapsed
    assert live.status()["gap"].item() == pytest.approx(
        df.eval("y - x").iloc[-1], abs=1
    )
    xr.testing.assert_equal(live.result(), pm.backtest(df, **call, start=DAYS[150]))
    again = pm.Monitor.load(tmp_path / "s.npz")
    by_row = [e for n in range(163, 300, 7) for e in again.update(df[: n + 7])]
    moves = [
        [(e.time, e.gap) for e in each if e.kind == "moved"]
        for each in (events, by_row)
    ]
    assert moves[0] == moves[1]


def test_a_far_move_that_does_not_double_the_gap_needs_attention():
    df = shifted((160, 100), (200, 130))
    live = pm.calibrate(df[:170], **CALL, start=DAYS[100])
    live.acknowledge()
    assert told(live.update(df)) == []
    text = concerns(live)["acknowledgement-lapsed"]
    gaps = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]
    assert gaps == pytest.approx([100, 130], abs=3)
    live.acknowledge()
    assert "acknowledgement-lapsed" not in concerns(live)


def test_an_acknowledged_gap_survives_a_split():
    df = shifted((160, 15))
    live = pm.calibrate(df[:170], **CALL, start=DAYS[100], revisions="restate")
    live.acknowledge()
    assert told(live.update(df[:300] * [10, 1])) == []


def test_acknowledged_gaps_do_not_chatter():
    noise = np.random.default_rng(0).normal(size=(40, 400))
    errors = lfilter([0.6], [1, -0.8], noise) + 5 * (ROW >= 150)
    frames = {n: CLEAN.assign(y=CLEAN["x"] + e) for n, e in enumerate(errors)}
    panel = pd.concat(frames, names=["n"]).swaplevel().sort_index()
    live = pm.calibrate(panel[: 40 * 180], **CALL, by="n", beta=1, start=DAYS[150])
    live.acknowledge()
    assert len(live.alarms()) >= 10
    assert len([e for e in live.update(panel) if e.kind == "moved"]) <= 2


def test_a_clean_alarm_has_no_doubts_and_a_replayed_one_is_marked():
    live = pm.calibrate(CLEAN[:100], **CALL, revisions="restate")
    for at, restated in (150, False), (120, True):
        (alarm,) = (e for e in live.update(shifted((at, 15))) if e.kind == "alarm")
        assert (alarm.doubts, alarm.restated) == ((), restated)
    assert live.alarms()["restated"].tolist() == [True, False]


@pytest.mark.parametrize(("stop", "word"), [(151, "jump"), (200, "outlier")])
def test_an_outlier_is_a_doubt(stop, word):
    live = pm.calibrate(CLEAN[:100], **CALL | {"method": "wagner-wied"})
    events = live.update(shifted((150, 5000), (151, 0))[:stop])
    assert re.search(f"{DAYS[150]:%F}.*{word}", doubts_of(events)["outlier"])


@pytest.mark.parametrize("length", [1, 5])
def test_rows_without_overlap_after_a_refused_split_are_a_doubt(length):
    live, split = pm.calibrate(CLEAN[:150], **CALL), CLEAN * [0.5, 1]
    with pytest.raises(pm.InputError, match="split"):
        live.update(split[145:151])
    events = [
        e for n in range(150, 160, length) for e in live.update(split[n : n + length])
    ]
    assert "no-overlap" in doubts_of(events)


def test_a_download_that_spans_the_rows_without_overlap_removes_the_doubt():
    live, df = pm.calibrate(CLEAN[:150], **CALL), shifted((155, 15))
    live.update(df[150:152])
    assert [e.doubts for e in live.update(df[140:170]) if e.kind == "alarm"] == [()]


def test_controls_that_do_nothing_say_so():
    live = pm.calibrate(TABLE[:100], pairs=["y~x", "c~d"])
    live.retire("c")
    for control, arguments, words in [
        (live.acknowledge, (), r"^acknowledge\(\)"),
        (live.accept, (), r"^accept\(\)"),
        (live.retire, ("c",), r"^retire\(\)"),
        (live.add_pairs, ("y~x",), r"^add_pairs\(\)"),
        (live.add_pairs, ("c~d",), "Retired.*c~d"),
    ]:
        with pytest.warns(UserWarning, match=words):
            control(*arguments)


def test_the_command_announces_moves_and_doubts_in_one_line(cli):
    df = shifted((160, 15), (200, 0), (250, -20))
    night(cli, df[:150], f"--y y --x x {FLAGS}")
    code, out, _ = night(cli, df[150:170])
    assert (code, out.count("\n")) == (3, 1)
    assert re.search(f"Doubt.*{DAYS[150]:%F}", out)  # the first row without overlap
    assert night(cli, df[:190], "--acknowledge") == (0, "", "")
    code, out, _ = night(cli, df[:240])
    assert (code, out[:4], "test" in out) == (0, "Back", True)
    df[:260].to_csv("p.csv")
    code, out, _ = cli("watch p.csv --state s.npz --json")
    (move,) = json.loads(out)["moves"]
    assert (code, move["change"], move["doubts"]) == (3, "left", [])


def test_the_command_accepts_a_new_normal(cli):
    night(cli, CLEAN[:100], f"--y y --x x {FLAGS} --revisions restate")
    code, _, err = night(cli, shifted((30, -40), (40, 0))[:110])
    assert (code, "--accept" in err) == (4, True)
    assert cli(f"{WATCH} --accept") == (0, "", "")


@pytest.mark.parametrize("out", ["gone/r.html", "r.pdf", "r.xlsx"])
def test_an_output_that_fails_stops_no_alarm(cli, out, monkeypatch):
    monkeypatch.setattr(
        "pdmonitor._report.workbook.write_workbook", lambda *_, **__: 1 / 0
    )
    night(cli, CLEAN[:150], f"--y y --x x {FLAGS}")
    assert night(cli, CLEAN[:155], f"--out {out}")[0] == 4
    code, text, err = night(cli, shifted((160, 15))[:170], f"--out {out} --plot p.png")
    assert (code, "New alarm" in text) == (3, True)
    assert re.search(f"{out}.*not written", err)
    assert Path("p.png").exists()


def test_the_page_lists_what_needs_attention_without_a_column(cli):
    night(cli, TABLE[:150], f"--pairs y~x c~d {FLAGS} --revisions keep")
    later = shifted((160, 15), df=TABLE)[:200].drop(columns="d")
    code, _, err = night(cli, later, "--out r.html")
    page = Path("r.html").read_text("utf-8")
    assert (code, "not written" in err) == (3, False)
    assert "column &#39;d&#39;" in page
    assert "break begin" in page  # the heading of the diagnosis


def test_a_report_after_forget_takes_the_frame_that_was_fed():
    df = shifted((120, -30), (126, 0), (200, 15))
    live = pm.calibrate(df, **CALL, start=DAYS[100])
    live.forget(DAYS[120:126])
    ds = live.result()
    assert ds.cointmon.diagnose(df)["onset"].item() == DAYS[200]
    assert "removed 6 rows" in ds.cointmon.report()


@pytest.mark.parametrize("release", ["this", "earlier"])
def test_one_file_holds_back_no_other_pair(cli, release):
    def call(stop, names, flags=""):
        for name in names:
            days_off = DAYS[[50, *range(151, 190, 2)]] if name == "d" else []
            TABLE[[name]].drop(days_off)[: DAYS[stop - 1]].to_csv(f"{name}.csv")
        files = " ".join(f"{name}.csv" for name in names)
        code = cli(f"watch {files} --state s.npz --quiet --strict {flags}")[0]
        return code, pm.Monitor.load("s.npz").result()["n_monitored"].data.tolist()

    call(150, "yxcd", f"--pairs y~x c~d {FLAGS}")
    if release == "earlier":
        live = pm.Monitor.load("s.npz")
        del live.metadata["lost_dates"]
        live.save("s.npz")
    assert call(200, "yxcd") == (0, [50, 30])
    assert call(210, "yx", "--retire d") == (0, [60, 30])


def test_a_state_from_python_takes_new_columns_and_a_lone_unended_row(cli):
    pm.calibrate(CLEAN[:150], pairs="all").save("s.npz")
    Path("p.csv").write_text(CLEAN[150:151].to_csv().rstrip())
    assert cli("watch p.csv --state s.npz")[1].startswith("1 new row")
    night(cli, TABLE[:160].drop(columns="d"))
    assert pm.Monitor.load("s.npz").status().index.tolist() == ["y~x", "y~c", "x~c"]


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_states_go_on_with_a_lone_unended_row(cli, version):
    shutil.copy(ROOT / f"tests/data/version{version}/watch/plain.npz", "s.npz")
    rows = prices(n=100).set_axis(pd.bdate_range("2020", periods=100, name="date"))
    for row in (80, 81):
        Path("p.csv").write_text(rows[row : row + 1].to_csv().rstrip())
        code, out, _ = cli("watch p.csv --state s.npz")
        assert (code, out[:9]) == (0, "1 new row")


def test_an_acknowledged_state_of_format_3_goes_on_and_is_followed():
    live = pm.Monitor.load(ROOT / "tests/data/version3/acknowledged.npz")
    df = shifted((160, 15), (250, 60))[:270]
    assert told(live.update(df)) == ["widened"]
    call = CALL | {"horizon": 40, "renew": 100, "restart": 200, "trend": "ct"}
    fresh = pm.calibrate(df, **call, start=DAYS[100])
    xr.testing.assert_allclose(live.result(), fresh.result())
    shifts = [each.status()["detectable_shift"].item() for each in (live, fresh)]
    assert shifts[0] == pytest.approx(shifts[1])


def test_a_killed_worker_gives_one_line(cli, monkeypatch):
    def killed(*_, **__):
        raise BrokenProcessPool

    monkeypatch.setattr(pm, "backtest", killed)
    code, _, err = cli("run data.csv --y y --x a --start 1995Q1 --jobs 2")
    assert (code, err.count("\n"), "killed" in err) == (2, 1, True)


def test_a_remedy_is_worded_for_python_and_the_command():
    label = "a b).retire()"
    error = pm.InputError(Message("Use ", remedy("retire", label), "."))
    error = pickle.loads(pickle.dumps(error))
    assert str(error) == f"Use retire({label!r})."
    assert in_command(error) == f"Use --retire '{label}'."


@pytest.mark.parametrize("acknowledged_while_gone", [False, True])
def test_an_alarm_that_is_revised_away_and_back_is_not_deaf(acknowledged_while_gone):
    df = shifted((130, 15))
    live = pm.calibrate(df[:200], **CALL, start=DAYS[100], revisions="restate")
    steps = [live.acknowledge, lambda: live.update(CLEAN[:200])]
    for step in steps[::-1] if acknowledged_while_gone else steps:
        step()
    live.update(df[:200])
    lapse = concerns(live).get("acknowledgement-lapsed", "")
    assert bool(lapse) == ("restatement" in lapse) == acknowledged_while_gone
    events = live.update(shifted((130, 15), (220, 300))[:250])
    assert told(events) == ([] if acknowledged_while_gone else ["widened"])
    assert concerns(live)


def test_added_noise_is_not_taken_for_a_split():
    live = pm.calibrate(CLEAN[:150], "y", "x", revisions="restate")
    live.update(CLEAN.eval("y = x + 30 * (y - x)")[:150])
    assert "times" in concerns(live)["lost-sensitivity"]


def noisier(factor):
    """Return data with scaled errors, too small beside x to look like a split."""
    x = 100 * CLEAN["x"]
    return CLEAN.assign(x=x, y=x + CLEAN.eval("y - x") * factor)


RESTATING = CALL | {"beta": 1, "method": "randomised", "revisions": "restate"}


@pytest.mark.parametrize(("factor", "flagged"), [(3.7, False), (4.3, True)])
def test_a_calibration_is_flagged_at_four_times(factor, flagged):
    live = pm.calibrate(noisier(1)[:100], **RESTATING)
    live.update(noisier(factor)[:100])
    assert bool(concerns(live)) == flagged


def test_a_sharper_calibration_becomes_the_usual():
    live = pm.calibrate(noisier(1)[:100], **RESTATING)
    live.update(noisier(0.2)[:100])
    live.update(noisier(1)[:100])
    assert "times" in concerns(live)["lost-sensitivity"]


def test_a_replay_is_compared_by_its_last_calibration_only():
    call = RESTATING | {"horizon": 10, "renew": 100, "direction": "above"}
    live = pm.calibrate(noisier(1)[:111], **call, start=DAYS[100])
    live.update(shifted((100, -3), df=noisier(0.15))[:111])
    assert not live.alarmed
    assert not concerns(live)


def test_a_first_calibration_is_flagged_at_thirty_deviations():
    df = shifted((50, -100), (51, 0))
    live = pm.calibrate(df[:100], **CALL | {"method": "randomised"})
    assert 35 < live.status()["detectable_shift"].item() < 65
    assert "times" in concerns(live)["lost-sensitivity"]


def test_a_split_of_five_for_four_is_one():
    live = pm.calibrate(CLEAN[:100], **CALL, margin=3, revisions="restate")
    live.update(CLEAN[:110] * [0.8, 1])
    assert "margin" in concerns(live)["old-units"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_horizon_too_short_for_any_shift_needs_attention():
    live = pm.calibrate(CLEAN[:10], "y", "x", horizon=2, alpha=0.001)
    assert "horizon" in concerns(live)["lost-sensitivity"]


@pytest.mark.parametrize(
    ("options", "steps", "expected"),
    [
        ({"margin": 25}, [(200, 0), (250, 18)], ["returned"]),
        ({"margin": 12}, [(200, 4)], ["returned"]),
        ({}, [(200, 55)], []),
        ({"direction": "above"}, [(200, -15)], []),
    ],
)
def test_moves_respect_the_margin_the_side_and_doubling(options, steps, expected):
    df = shifted((160, 40), *steps)[:300]
    live = pm.calibrate(df[:170], **CALL, **options, beta=1, start=DAYS[150])
    live.acknowledge()
    assert told(live.update(df)) == expected


def test_a_gap_is_followed_only_until_the_restart():
    df = shifted((110, 15), (200, 60))[:220]
    live = pm.calibrate(df[:120], **CALL, beta=1, restart=60, start=DAYS[100])
    live.acknowledge()
    assert told(live.update(df)) == ["alarm"]


def test_only_the_latest_acknowledgement_lapses():
    df = shifted((110, 15), (200, 30), (230, 80))[:250]
    live = pm.calibrate(df[:210], **CALL, beta=1, restart=60, start=DAYS[100])
    live.acknowledge()
    assert told(live.update(df)) == ["widened"]
    assert live.alarms()["acknowledged"].tolist() == [True, False]


def test_an_acknowledgement_on_the_row_of_a_jump_covers_the_jump():
    df, call = shifted((150, 5000))[:200], CALL | {"method": "wagner-wied"}
    live = pm.calibrate(df[:151], **call, start=DAYS[100])
    assert live.alarmed
    live.acknowledge()
    assert told(live.update(df)) == []


@pytest.mark.filterwarnings("ignore::pdmonitor.SkippedPeriodsWarning")
def test_a_skip_and_a_hole_are_doubts_and_need_attention():
    df = CLEAN.assign(y=CLEAN["y"] + 0.5 * ROW).drop(DAYS[120:160])
    live = pm.calibrate(df[:100], **CALL, trend="ct")
    doubts = doubts_of(live.update(df[:150]))
    assert {"skipped-periods", "hole-under-trend"} <= doubts.keys()
    assert {"skipped-periods", "hole-under-trend"} <= concerns(live).keys()


def test_old_units_are_a_doubt():
    live = pm.calibrate(CLEAN[:100], **CALL, margin=3, revisions="restate")
    assert "old-units" in doubts_of(live.update(shifted((150, 30)) * [0.5, 1]))


def test_an_old_download_without_overlap_is_no_doubt():
    live = pm.calibrate(CLEAN[:100], **CALL)
    live.update(CLEAN[100:150])
    assert doubts_of(live.update(shifted((160, 15))[140:])) == {}
