"""Each kind of finding can be told from the others."""

import importlib
import pkgutil

import pytest

import pdmonitor as pm
from pdmonitor import _findings
from pdmonitor._base import kinds
from pdmonitor._base.findings import Kind
from pdmonitor._report import caveats
from tests.helpers import findings, prices

RULE_MODULES = [
    importlib.import_module(f"{_findings.__name__}.{module.name}")
    for module in pkgutil.iter_modules(_findings.__path__)
]
KINDS = {
    value
    for module in (kinds, caveats, *RULE_MODULES)
    for value in vars(module).values()
    if isinstance(value, Kind)
}


def test_names_are_distinct_single_words():
    names = [kind.name for kind in KINDS]
    assert sorted(names) == sorted(set(" ".join(names).split()))


@pytest.mark.parametrize("field", ["rank", "label", "mark", "text"])
def test_caveats_differ(field):
    values = [getattr(kind.caveat, field) for kind in KINDS if kind.caveat]
    assert len(values) == len(set(values)) > 20


def test_the_order_of_gravity_and_the_verdicts_that_each_caveat_bears_on():
    found = [f"{k.name}:{c.matters}" for k, c in caveats.by_gravity(KINDS).items()]
    assert " ".join(found) == (
        "mismatch:always made-by-seed:never partly-by-seed:never withdrawn:never "
        "alarm-from-calibration:always missed-gap:always frozen:always "
        "hole-under-trend:always followed-drift:always held-back:always "
        "weak-relation:always low-power:silence faulty-calibration:always "
        "outlier:never depends-on-seed:never persistent-gap:alarm "
        "many-regressors:alarm rows-set-aside:alarm far-tail:alarm "
        "forgotten-rows:always rare-season:always"
    )


def test_a_note_goes_from_the_alarm_to_the_calibration_and_then_to_single_rows():
    df = prices(shift=40)
    df.loc[30:39, "y"] += 15
    df.loc[120:130, "x"] = df.loc[120, "x"]
    ds = pm.monitor(df, "y", "x", 100, method="z-score", margin=100)
    assert list(findings(ds)) == ["held-back", "faulty-calibration", "frozen"]
