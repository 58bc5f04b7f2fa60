"""The weight that one series has in the pooled slopes."""

import pdmonitor as pm
from tests.helpers import stable_panel

CALL = {"y": "y", "x": "x", "start": 100, "by": "series"}


def test_a_series_that_carries_the_pooled_slope_is_named():
    df = stable_panel(4)
    df.loc[(2, 50), "x"] += 200
    squares = df["x"].unstack().iloc[:, :100].var(axis=1)
    ds = pm.backtest(df, **CALL, beta="pooled", draws=0)
    share = squares[2] / squares.sum()
    assert f"2 has {share:.0%}" in ds["pooled_from"][0].item()
