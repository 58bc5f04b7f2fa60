"""New columns go last. The stored lists are what 0.3.0 printed for `columns.py`."""

import json

import pytest

from tests.helpers import ROOT
from tests.run.columns import columns


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_columns_of_0_3_keep_their_places(tmp_path):
    released = json.loads((ROOT / "tests/data/version3/columns.json").read_text())
    found = columns(tmp_path)
    assert {key: found[key][: len(old)] for key, old in released.items()} == released
