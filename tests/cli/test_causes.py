"""The command tells findings apart by their kind, and words them for its own flags."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.helpers import daily, prices

WATCH = "watch p.csv --state s.npz --json"


def book(count, n=130):
    pairs = [
        daily(prices(k, n=n)).set_axis([f"price{k or ''}", f"x{k}"], axis=1)
        for k in range(count)
    ]
    return pd.concat(pairs, axis=1)


def second_night(cli, df, flags=""):
    """Calibrate on 100 rows, and return the JSON of a call with all of them."""
    pairs = " ".join(map("~".join, zip(df.columns[::2], df.columns[1::2], strict=True)))
    df[:100].to_csv("p.csv")
    cli(f"{WATCH} --pairs {pairs} --margin 100 {flags}")
    df.to_csv("p.csv")
    return json.loads(cli(WATCH)[1])


def test_each_frozen_column_is_named(cli):
    df = book(3)
    df.loc[df.index[120] :, ["price", "price2"]] = 50.0
    night = second_night(cli, df)
    first, second = night["warnings"]
    assert ("'price'" in first, "'price2'" in second) == (True, True)
    is_frozen = ["frozen" in row["kinds"].split() for row in night["status"]]
    assert is_frozen == [True, False, True]


def test_each_column_that_holds_text_is_named(cli):
    df = book(3).astype(object)
    df.loc[df.index[120], ["price", "price2"]] = "halted"
    warnings = second_night(cli, df, "--revisions keep")["warnings"]
    assert ["'price2'" in each for each in warnings] == [False, True]


def test_series_with_the_same_cause_share_a_warning(cli):
    df = book(3)
    (warning,) = second_night(cli, df.drop(df.index[110:120]))["warnings"]
    assert "3 series" in warning
    advice = warning[warning.index("--accept") :].rstrip(".")
    assert cli(f"{WATCH} --strict", *shlex.split(advice))[0] == 0


def test_a_shared_warning_leaves_out_what_concerns_one_series(cli):
    df = book(3)
    df.iloc[40:50, 0] += 20
    night = second_night(cli, df.drop(df.index[110:120]))
    assert "faulty-calibration" in night["status"][0]["kinds"]
    (warning,) = night["warnings"]
    assert "--exclude" not in warning


def test_a_bad_cell_in_a_shared_column_is_one_warning(cli):
    df = book(1).assign(other=lambda rows: rows["price"] + np.resize([1, 0], len(rows)))
    df[:100].to_csv("p.csv")
    cli(f"{WATCH} --pairs price~x0 other~x0 --revisions keep")
    df = df.astype(object)
    df.loc[df.index[120], "x0"] = "halted"
    df.to_csv("p.csv")
    (warning,) = json.loads(cli(WATCH)[1])["warnings"]
    advice = warning[warning.index("--forget") :].rstrip(".")
    assert json.loads(cli(WATCH, *shlex.split(advice))[1])["warnings"] == []


def test_both_frozen_columns_of_one_series_are_named(cli):
    df = book(1)
    df.iloc[120:] = 50.0
    (warning,) = second_night(cli, df)["warnings"]
    assert ("'price'" in warning, "'x0'" in warning) == (True, True)


def test_beyond_eight_causes_of_a_kind_the_series_are_only_named(cli):
    df = book(11)
    df.iloc[120:, ::2] = 50.0
    warnings = second_night(cli, df)["warnings"]
    assert len(warnings) == 9
    assert "(price8~x8, price9~x9, price10~x10)" in warnings[-1]


@pytest.mark.parametrize(
    ("command", "has_state"),
    [("run", False), ("diagnose", False), ("watch --state s.npz", True)],
)
def test_only_watch_advises_a_new_state(cli, command, has_state):
    df = daily(prices(n=260))
    df["y"] += 0.3 * np.arange(260)
    df.drop(df.index[150:190]).to_csv("p.csv")
    _, out, err = cli(f"{command} p.csv --y y --x x --trend ct --start 2023-05-22")
    assert "--begin" in err
    assert ("--state" in out + err) == has_state
