import json
import re
import signal
import subprocess
import sys
from collections import deque

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._live.storage import container
from pdmonitor._live.storage.codec import Encoder
from tests import custom
from tests.helpers import CALL, ROOT


@pytest.fixture
def saved(frame, tmp_path):
    path = tmp_path / "state.npz"
    pm.calibrate(frame[:70], **CALL).save(path)
    return path


def rewrite(path, edit):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    text = edit(arrays["manifest"].tobytes().decode())
    np.savez(path, **arrays | {"manifest": np.frombuffer(text.encode(), np.uint8)})


def test_values_survive_encoding(tmp_path):
    value = {
        "numbers": [
            1,
            2**80,
            0.1,
            float("inf"),
            True,
            None,
            np.float32(2),
            np.bool_(1),
        ],
        (1, "key"): deque([("a",)], maxlen=3),
        "arrays": [
            np.eye(2)[:, ::-1],
            np.zeros((0, 3), bool),
            np.arange(3, dtype="u2"),
        ],
        "tuple": {"array": "a dict whose keys look like tags"},
    }
    assert json.dumps(Encoder().encode(value), allow_nan=False)  # strict JSON
    container.write(tmp_path / "a.npz", value)
    assert repr(container.read(tmp_path / "a.npz", lambda _, found: found)) == repr(
        value
    )


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_during_save_leaves_the_earlier_file(saved):
    code = """
import os, signal, sys, numpy, pdmonitor
def dying(file, header):
    file.write(bytes(100_000))
    os.kill(os.getpid(), signal.SIGKILL)
numpy.lib.format.write_array_header_1_0 = dying
pdmonitor.Monitor.load(sys.argv[1]).save(sys.argv[1])
"""
    before = saved.read_bytes()
    assert (
        subprocess.run([sys.executable, "-c", code, saved]).returncode
        == -signal.SIGKILL
    )
    assert saved.read_bytes() == before


def test_saving_keeps_links_and_permissions_and_leaves_no_litter(saved):
    saved.chmod(0o640)
    link = saved.with_name("link.npz")
    link.symlink_to(saved)
    pm.Monitor.load(link).save(link)
    assert link.is_symlink()
    assert saved.stat().st_mode & 0o777 == 0o640
    assert sorted(saved.parent.iterdir()) == [link, saved]
    with pytest.raises(pm.InputError, match="no folder"):
        pm.Monitor.load(saved).save(saved.parent / "absent" / "state.npz")


def test_damage_is_refused_by_name_or_harmless(saved):
    whole, expected = saved.read_bytes(), pm.Monitor.load(saved).result()
    rng, refused = np.random.default_rng(0), []
    for at in rng.integers(0, len(whole), 150):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x21]) + whole[at + 1 :])
        try:
            xr.testing.assert_identical(pm.Monitor.load(saved).result(), expected)
        except pm.InputError as error:
            refused.append(str(error))
    assert len(refused) > 130
    assert all(re.search("state.npz.*damaged", message) for message in refused)
    for content in (b"", whole[:-30], b"<html>"):
        saved.write_bytes(content)
        with pytest.raises(pm.InputError, match="state.npz.*damaged"):
            pm.Monitor.load(saved)


def test_a_newer_file_is_refused(saved):
    rewrite(saved, lambda text: text.replace('"version": 5', '"version": 6'))
    with pytest.raises(pm.InputError, match="state.npz.*version 6, newer.*Upgrade"):
        pm.Monitor.load(saved)


def test_loading_imports_and_unpickles_nothing(saved):
    rewrite(saved, lambda text: text.replace('"OLS"', '"this.Zen"'))
    with pytest.raises(pm.InputError, match="this.Zen.*unknown"):
        pm.Monitor.load(saved)
    assert "this" not in sys.modules
    np.savez(saved, manifest=np.array([print], dtype=object))
    with pytest.raises(pm.InputError, match="allow_pickle=False"):
        pm.Monitor.load(saved)


def test_user_components_are_passed_in(frame, saved):
    pm.calibrate(frame[:70], **CALL, boundary=custom.Flat(7.0)).save(saved)
    with pytest.raises(pm.InputError, match=r"components=\[Flat\]"):
        pm.Monitor.load(saved)
    with pytest.raises(pm.InputError, match="differ"):
        pm.Monitor.load(saved, [custom.Flat(8.0)])
    for offered in (custom.Flat, custom.Flat(7.0)):
        assert pm.Monitor.load(saved, [offered]).update(frame)[0].boundary == 7


@pytest.mark.parametrize(
    ("name", "alarm", "last_detectors"),
    [
        ("randomised", "2003Q2", [19.32758535, 1001.121781]),
        ("wagner-wied", "2004Q3", [3.166536653, 646.56619]),
        ("dols", "2004Q1", [1.208595245, 656.9224198]),
        ("calibrated", "2002Q1", [0.2517234541, 49.19712703]),
        ("expanding-page", "2002Q1", [0.0, 11768.95681]),
        ("custom", "2002Q1", [0.1898393128, 8644.898538]),
    ],
)
def test_version_1_files_open_and_go_on(name, alarm, last_detectors):
    # Saved at 1997Q4 from the simulated rows.csv. The values are those of unbroken
    # runs by the release that wrote them, so never regenerate these files.
    folder = ROOT / "tests/data/version1"
    live = pm.Monitor.load(folder / f"{name}.npz", [custom.RollingSquares, custom.Flat])
    assert live.result().sizes["time"] == 72
    events = live.update(pd.read_csv(folder / "rows.csv"))
    assert [(e.series, str(e.time)) for e in events if e.kind == "alarm"] == [
        ("CA", alarm)
    ]
    np.testing.assert_allclose(live.result()["detector"][:, -1], last_detectors, 1e-8)


@pytest.mark.parametrize(
    ("name", "announced", "alarms", "detector_sums"),
    [
        ("renewing", 1, ["2002Q4"], [67.01015263, 53.65593599]),
        ("calibrated", 1, ["2002Q1"], [27.80729214, 595.4956957]),
        ("wagner-wied", 1, ["2003Q4"], [8.833017242, 6497.659663]),
        ("reverse", 2, [], [515.4733313, 307.4752612]),
        ("kpss", 1, ["2005Q3"], [211.8020512, 5329.935214]),
        ("custom", 1, ["2002Q1"], [297.6145324, 138558.2152]),
    ],
)
def test_version_2_files_open_and_go_on(name, announced, alarms, detector_sums):
    # Saved at 1997Q4 from the same rows, after a restatement that withdrew an alarm.
    # The values are those of backtests by the release that wrote them.
    path = ROOT / f"tests/data/version2/{name}.npz"
    live = pm.Monitor.load(path, [custom.RollingSquares, custom.Flat])
    assert (live.metadata, len(live.alarms())) == ({"mine": [name, 1.5]}, announced)
    events = live.update(pd.read_csv(ROOT / "tests/data/version1/rows.csv"))
    assert [str(e.time) for e in events if e.kind == "alarm"] == alarms
    np.testing.assert_allclose(live.result()["detector"].sum("time"), detector_sums)


@pytest.mark.parametrize(
    "path",
    sorted((ROOT / "tests/data").glob("version[12]/*.npz")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_old_files_gain_the_gaps_that_a_backtest_has(path):
    live = pm.Monitor.load(path, [custom.RollingSquares, custom.Flat])
    rows, saved = pd.read_csv(ROOT / "tests/data/version1/rows.csv"), live.settings
    live.update(rows)
    names = "y x start begin time by trend seasonal method horizon renew restart "
    call = {name: getattr(saved, name) for name in (names + "kernel bandwidth").split()}
    estimator = json.loads(live.result().attrs["configuration"])["components"]
    (stored,) = estimator["estimator"]
    call["estimator"] = getattr(pm, stored["type"])(**stored["settings"])
    expected = pm.backtest(rows, **call, draws=0)
    for name in ("gap", "last_gap", "episode_intercept", "episode_gap_at_alarm"):
        if name in expected:
            np.testing.assert_allclose(live.result()[name], expected[name], atol=1e-9)
