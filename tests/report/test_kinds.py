"""Each kind of finding can be told from the others."""

import importlib
import pkgutil

import pytest

from pdmonitor import _findings
from pdmonitor._base import kinds
from pdmonitor._base.findings import Kind
from pdmonitor._report import caveats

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
