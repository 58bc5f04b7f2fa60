"""A sound file that cannot be read is refused by its cause, with advice that works."""

import re
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pdmonitor as pm
from tests.helpers import CASES


def refusal(path, **options):
    with pytest.raises(pm.InputError) as caught:
        pm.read_table(path, **options)
    message = str(caught.value)
    assert "delete" not in message.lower()
    return message


def test_months_in_another_language():
    message = refusal(path := CASES / "spanish_months.csv")
    assert re.search("'15 ENE 2021'.* 4 of 12 ", message)
    assert re.search("'ENE', 'ABR', 'AGO', 'DIC'.*months", message)
    english = {"ENE": "Jan", "ABR": "Apr", "AGO": "Aug", "DIC": "Dec"}
    dates = pd.to_datetime(pd.read_csv(path)["Fecha"].replace(english, regex=True))
    assert dates.dt.month.tolist() == list(range(1, 13))


def test_early_years():
    assert "time='year'" in refusal(path := CASES / "early_years.csv")
    assert pm.read_table(path, time="year").index[:3].tolist() == [1, 1000, 1990]


@pytest.mark.parametrize(("last", "count"), [("1901", "24 of 37"), ("1899", "13 val")])
def test_dates_before_1900(tmp_path, last, count):
    dates = pd.date_range("1898", last, freq="MS", name="date")
    pd.DataFrame({"level": 0.5}, dates).to_excel(path := tmp_path / "old.xlsx")
    message = refusal(path)
    assert count in message
    assert "before 1900" in message
    assert "pd.read_excel(..., engine='openpyxl')" in message
    assert pd.read_excel(path, engine="openpyxl")["date"].tolist() == dates.tolist()


@pytest.mark.parametrize("ending", [".csv", ".parquet"])
def test_dates_written_in_two_ways(tmp_path, ending):
    dates = pd.date_range("2020-01-13", periods=9)
    texts = [*dates[:6].strftime("%Y-%m-%d"), *dates[6:].strftime("%d_%m_%Y")]
    df = pd.DataFrame({"y": np.arange(9) / 4}, pd.Index(texts, name="date"))
    getattr(df, f"to_{ending[1:]}")(path := tmp_path / f"data{ending}")
    message = refusal(path)
    assert "'19_01_2020'" in message
    assert "3 of 9" in message or "3 values" in message
    assert message.endswith(" date_format='%d_%m_%Y'.")
    assert pm.read_table(path, date_format="%d_%m_%Y").index.tolist() == dates.tolist()


def test_impossible_dates_are_counted(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("date,y\n" + "".join(f"2020-{n}-01,1.5\n" for n in range(10, 16)))
    assert re.search(r"\(3 values.*date_format=", refusal(path))
    assert pm.read_table(path, date_format="%Y-%d-%m").index.day[-1] == 15
    path.write_text("date,y\n" + "".join(f"{n}/01/2020,1.5\n" for n in range(10, 16)))
    assert "dayfirst=True" in refusal(path, dayfirst=False)


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (
            ["2021-02-28", "2021-02-29", "2021-02-30"],
            r"\(2 values.*errors='coerce'",
        ),
        (["2021-02-27", "2021-02-28", "17"], "'17'.*Correct it.*read_csv"),
        (
            ["2020-03", "2020-04", "ene 2020", "2020-1x"],
            r"2 of 4 [^.]*\. Load.*read_csv",
        ),
        (["2021-02-27", "2021-02-28", "2021-02-29"], r"'2021-02-29'.*Correct it\.$"),
        (["2021-01", "2021-02", "2021-03*"], r"'2021-03\*'.*Correct it.*read_csv"),
        (["2021-01", "2021-02", "#####", "#####"], "'#####'.* 2 of 4 "),
    ],
)
def test_no_option_is_named_for_wrong_dates(tmp_path, dates, expected):
    path = tmp_path / "data.csv"
    path.write_text("date,y\n" + "".join(f"{date},1.5\n" for date in dates))
    assert re.search(expected, refusal(path))


def test_the_first_fault_is_the_one_reported(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("date,y\n2020-01-01,1\n2020-01-0x,2\nfoo,bar\n2020-01-05,3\n")
    assert re.search("Line 3 .*'2020-01-0x'", refusal(path))


def test_a_second_table(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("year,y\n2001,1.5\n2002,2.5\nyear,z\n2001,3.5\n2002,4.5\n")
    assert "header=4 " in refusal(path)
    assert pm.read_table(path, header=4)["z"].tolist() == [3.5, 4.5]


def test_a_workbook_that_our_reader_cannot_open_is_not_called_damaged():
    message = refusal(CASES / "xls_directory_order.xls")
    assert re.search("xlsx.*CSV", message)
    assert "damaged" not in message


@pytest.mark.parametrize("method", ["DEFLATED", "BZIP2", "LZMA"])
def test_archives(tmp_path, method):
    path = tmp_path / "p.zip"
    with zipfile.ZipFile(path, "w", getattr(zipfile, f"ZIP_{method}")) as archive:
        rows = "".join(f"{1700 + n},{n**0.5}\n" for n in range(300))
        archive.writestr("p.csv", f"year,y\n{rows}")
    whole = path.read_bytes()
    path.write_bytes(whole[:300] + b"\xff" * 3 + whole[303:])
    assert re.search(r"p\.zip.*damaged", refusal(path))
    at = whole.rindex(b"PK\x01\x02") + 10  # its method: 9 is Windows' Deflate64
    path.write_bytes(whole[:at] + b"\x09" + whole[at + 1 :])
    assert "damaged" not in refusal(path)
    assert "another program" in refusal(path)


def test_a_full_disk_is_no_damage(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    pm.datasets.crude().to_csv(path := tmp_path / "oil.csv.gz")
    monkeypatch.setattr("pdmonitor._reader.formats._copy", full)
    with pytest.raises(OSError, match="No space"):
        pm.read_table(path)


def test_polars_columns_that_numpy_lacks(frame):
    df = pl.from_pandas(frame.reset_index(drop=True).reset_index())
    call = {"y": "y", "x": "a", "time": "index", "start": 80, "draws": 0}
    odd = df.with_columns(
        quote=pl.struct("a", "y"),
        pair=pl.concat_list("a", "y").list.to_array(2),
        wide=pl.col("index").cast(pl.Int128),
    )
    assert pm.monitor(odd, **call).identical(pm.monitor(df, **call))
    with pytest.raises(pm.InputError, match="'quote'"):
        pm.monitor(odd, **call | {"x": "quote"})
