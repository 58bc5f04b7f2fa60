"""When a correction for many series stops holding, because more have joined."""

import pytest

from pdmonitor._run.corrections import lapse


@pytest.mark.parametrize(
    ("correction", "level"), [("bonferroni", 0.005), ("sidak", 1 - 0.95**0.1)]
)
def test_one_more_series_is_enough_for_a_correction_to_lapse(correction, level):
    assert not lapse(correction, 0.05, level, 10)
    assert f" {11 * level:.2g} " in lapse(correction, 0.05, level, 11)
