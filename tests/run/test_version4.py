"""Programs and files of 0.4.0 give what they gave then, in Python and as commands."""

import json
import pickle
import shutil

import pytest
import xarray as xr

import pdmonitor as pm
from tests import version4

RECORDED = json.loads((version4.FOLDER / "recorded.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::pdmonitor.SkippedSeriesWarning")


def assert_extends(found, recorded, place="the output"):
    """Require the recorded values; a dict may have gained keys, after the old ones."""
    if isinstance(recorded, dict):
        assert list(found)[: len(recorded)] == list(recorded), place
        for key, value in recorded.items():
            assert_extends(found[key], value, f"{place}, {key}")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), place
        for new, old in zip(found, recorded, strict=True):
            assert_extends(new, old, place)
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=1e-8, abs=1e-10), place
    else:
        assert found == recorded, place


@pytest.mark.parametrize("name", version4.STATES)
def test_a_stored_monitor_goes_on_as_it_did(name, tmp_path):
    stored = version4.FOLDER / f"{name}.npz"
    pm.Monitor.load(stored).save(tmp_path / "again.npz")
    for path in (stored, tmp_path / "again.npz"):
        found = version4.continued(name, pm.Monitor.load(path))
        assert_extends(found, RECORDED[f"state {name}"])


@pytest.mark.parametrize("name", version4.STATES)
def test_a_new_monitor_equals_the_stored_one(name):
    found = version4.continued(name, version4.saved_monitor(name))
    assert_extends(found, RECORDED[f"state {name}"])


@pytest.mark.parametrize("name", version4.RESULTS)
def test_results_and_their_reports_are_unchanged(name):
    stored = xr.load_dataset(version4.FOLDER / f"results/{name}.nc")
    ds = version4.result(name)
    xr.testing.assert_allclose(ds[list(stored.data_vars)], stored, rtol=1e-8)
    for each in (ds, stored):
        assert_extends(version4.described(each), RECORDED[f"result {name}"])


@pytest.mark.parametrize("name", version4.COMMANDS)
def test_commands_parse_print_and_exit_as_they_did(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = version4.command_output(name)
    recorded = RECORDED[f"command {name}"]
    assert found["flags"].items() >= recorded["flags"].items()
    for form in ("text", "json"):
        assert_extends(found[form], recorded[form])


@pytest.mark.parametrize("name", version4.FEEDS)
def test_a_stored_nightly_job_goes_on_as_it_did(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(version4.FOLDER / f"watch/{name}.npz", "state.npz")
    assert_extends(version4.next_night(name), RECORDED[f"watch {name}"])


def test_a_stored_monitor_keeps_the_gap_that_was_accepted_and_no_other():
    live = pm.Monitor.load(version4.FOLDER / "far_gaps.npz")
    for rows in (180, 200):
        live.update(version4.first_dates(version4.far_gaps(), rows))
        flagged = live.status()["note"].str.contains("ceiling")
        assert set(flagged.index[flagged]) == {"seven", "thirty", "outlier"}


def test_a_pickled_table_finds_its_class(frame):
    summary = pm.monitor(frame, "y", "a", "1995Q1", draws=0).cointmon.summary()
    as_named_by_0_4 = b"cpdmonitor._report.table\nTable\n."
    assert pickle.loads(as_named_by_0_4) is type(summary)
