"""What a saved monitor holds does not depend on the names in the code."""

import inspect

import numpy as np
import pytest

import pdmonitor as pm
from pdmonitor._base.stored_forms import ByKey, ByPosition
from pdmonitor._cli import watch_state
from pdmonitor._frames import stored
from pdmonitor._live.storage import container, forms
from tests import version4
from tests.helpers import daily, prices

FORMS = {
    name: form
    for module in (stored, forms, watch_state)
    for name, form in vars(module).items()
    if isinstance(form, ByKey | ByPosition)
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_stores_every_attribute_of_its_class(name):
    form = FORMS[name]
    attributes = form.attributes
    if isinstance(form, ByKey):
        attributes = attributes.values()
    assert sorted(attributes) == sorted(inspect.signature(form.kind).parameters)


def assert_alike(found, expected, place):
    """Require the same keys, positions and values."""
    assert type(found) is type(expected), place
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), place
        for key in expected:
            assert_alike(found[key], expected[key], f"{place}/{key}")
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), place
        for position, pair in enumerate(zip(found, expected, strict=True)):
            assert_alike(*pair, f"{place}/{position}")
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, 1e-8, 1e-10, err_msg=place)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=place)


def content_of(path):
    """Return a file's content, without what differs between versions 4 and 5."""
    content = container.read(path, lambda _, content: content)
    for record in content["records"]:
        record["sight"] = record["sight"][:4] + record["sight"][5:6]
        record["problem"] = record["problem"] and record["problem"][0]
    content["controls"] = [control[1:3] for control in content["controls"]]
    return content


@pytest.mark.filterwarnings("ignore::pdmonitor.SkippedSeriesWarning")
@pytest.mark.parametrize("name", version4.STATES)
def test_a_new_file_has_the_keys_and_positions_of_a_released_one(name, tmp_path):
    version4.saved_monitor(name).save(tmp_path / "new.npz")
    found = content_of(tmp_path / "new.npz")
    assert_alike(found, content_of(version4.FOLDER / f"{name}.npz"), "content")


def test_an_alarm_is_stored_as_its_announced_date_and_then_its_current_one(tmp_path):
    live = pm.calibrate(prices(shift=20), "y", "x", start=100, method="z-score")
    live.update(prices(shift=20, at=152), revisions="restate")
    live.save(tmp_path / "s.npz")
    (record,) = container.read(tmp_path / "s.npz", lambda _, each: each["records"])
    assert record["alarms"][0][:5] == (154, 156, 1, False, False)


def remembered_by_watch(cli):
    """Return the metadata that two calls leave, which use every key of it."""
    df = daily(prices(n=1500))
    line = "watch y.csv::decimal=. x.csv --state s.npz --quiet"
    first_flags = "--y y --x x --resample monthly --max-age 9999w --revisions keep"
    for rows, flags in (df[:1400], first_flags), (df[100:], ""):
        rows["y"].to_csv("y.csv")
        rows["x"].drop(rows["2027-03":"2027-03"].index).to_csv("x.csv")
        cli(f"{line} {flags} --delimiter ,")
    return pm.Monitor.load("s.npz").metadata


def test_watch_stores_the_metadata_that_0_4_stored(cli):
    assert remembered_by_watch(cli) == {
        "shaping": {"resample": "monthly"},
        "reading": {"delimiter": ","},
        "files": {"y.csv 1": {"decimal": "."}, "x.csv 1": {}},
        "settled": {
            "y.csv 1": {"frequency": "daily", "last_line": "wait"},
            "x.csv 1": {"frequency": "daily", "last_line": "wait"},
        },
        "began": {"y.csv 1": "2023-01-02 00:00:00", "x.csv 1": "2023-01-02 00:00:00"},
        "lost_dates": ["2027-03"],
        "max_age": "9999w",
        "policy": {"revisions": "keep"},
        "window": 63,
    }
