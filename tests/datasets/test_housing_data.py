"""The FRED loader, against a server on loopback."""

import http.server
import os
import re
import socket
import threading
import time

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import fred_files, shared_path


@pytest.fixture
def fred(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    files, release = fred_files(), threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/fredgraph.csv?id=")
            server.asked.append(name)
            body, fault = files[name].encode(), server.faults.get(name)
            if fault == "silence":
                release.wait(30)
                return
            self.send_response(500 if fault == "error" else 200)
            if fault == "html":
                body = b"<!DOCTYPE html>\n<html>Try again later</html>\n"
            elif fault == "other series":
                body = files["USSTHPI"].encode()
            if fault != "cut without length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if fault == "cut at a line end":
                body = body[: body.index(b"\n", 200) + 1]
            self.wfile.write(body[:-2] if fault == "cut without length" else body)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults = [], {}
        server.url = f"http://127.0.0.1:{server.server_port}/fredgraph.csv"
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield server
        release.set()
        server.shutdown()
        thread.join()


def test_the_recipe_and_the_cache(fred, tmp_path):
    df = pm.datasets.us_housing(cache=tmp_path / "new", url=fred.url)
    raw = {
        name: pd.read_csv(tmp_path / "new" / f"{name}.csv", index_col=0)[name]
        for name in fred.asked
    }

    def mean(name, year=1980):
        return raw[name][f"{year}-04-01" : f"{year}-06-01"].mean()

    inflation = mean("CPIAUCNS") / mean("CPIAUCNS", 1979) - 1
    assert df.loc["1980Q2"].to_dict() == pytest.approx(
        {
            "ph": np.log(mean("USSTHPI") / mean("CUUR0000SA0L2")),
            "r": np.log(mean("CUUR0000SEHA") / mean("CUUR0000SA0L2")),
            "uc": 0.75 * (mean("GS10") / 100 + 0.012) - inflation + 0.02,
            "y": np.log(mean("A229RX0")),
        }
    )
    # The files end with a lone January, which is no complete quarter.
    assert [str(df.index[n]) for n in (0, -1)] == ["1976Q1", "2011Q4"]
    pd.testing.assert_frame_equal(
        pm.datasets.us_housing(cache=tmp_path / "new", url=fred.url), df
    )
    pd.testing.assert_frame_equal(
        pm.datasets.us_housing(tmp_path / "new", url=fred.url), df
    )
    assert len(fred.asked) == 6


@pytest.mark.parametrize(
    "fault",
    [
        "html",
        "error",
        "silence",
        "cut at a line end",
        "cut without length",
        "other series",
    ],
)
def test_a_bad_reply_never_reaches_the_cache(fred, tmp_path, fault):
    def load(**options):
        return pm.datasets.us_housing(cache=tmp_path, url=fred.url, **options)

    patience = {"timeout": 1 if fault == "silence" else 30}
    fred.faults["GS10"] = fault
    with pytest.raises(ConnectionError, match="GS10.*folder="):
        load(**patience)
    assert not list(tmp_path.glob("*GS10*"))
    fred.faults.clear()
    good = load()
    fred.faults["GS10"] = fault
    with pytest.raises(ConnectionError):
        load(refresh=True, **patience)
    pd.testing.assert_frame_equal(load(), good)


def test_offline_and_an_incomplete_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/fredgraph.csv"
        with pytest.raises(ConnectionError, match="USSTHPI.*folder="):
            pm.datasets.us_housing(cache=tmp_path, url=url)
        with pytest.raises(pm.InputError, match="no .*USSTHPI.csv"):
            pm.datasets.us_housing(tmp_path, url=url)


def test_it_rebuilds_the_reference_file(housing):
    df = pm.datasets.us_housing(shared_path("data/fred"))
    assert df.index.astype(str).tolist() == housing.index.tolist()
    np.testing.assert_allclose(df, housing[df.columns], atol=1e-8, rtol=0)


def without_months(folder, *months):
    for name, text in fred_files().items():
        if name.startswith(("CPI", "CUUR")):
            for month in months:
                text = re.sub(rf"(?m)^({month}-01,).*", r"\1", text)
        (folder / f"{name}.csv").write_text(text)
    return folder


def test_one_missing_month_is_bridged_and_two_are_not(tmp_path):
    whole = pm.datasets.us_housing(without_months(tmp_path))
    rents, index = (
        pd.read_csv(tmp_path / f"{name}.csv", index_col=0)[name]
        for name in ("CUUR0000SEHA", "CUUR0000SA0L2")
    )
    with pytest.warns(UserWarning, match="Bridged.*2005-10 .*CPIAUCNS"):
        df = pm.datasets.us_housing(without_months(tmp_path, "2005-10"))
    assert df.index[(df != whole).any(axis=1)].astype(str).tolist() == [
        "2005Q4",
        "2006Q4",
    ]
    months, weights = ["2005-09-01", "2005-11-01", "2005-12-01"], [0.5, 1.5, 1]
    expected = np.log((rents[months] @ weights) / (index[months] @ weights))
    assert df.loc["2005Q4", "r"] == pytest.approx(expected)
    assert df.notna().all(axis=None)
    holed = pm.datasets.us_housing(without_months(tmp_path, "2005-10", "2005-11"))
    assert np.isnan(holed.loc["2005Q4", "r"])


def test_an_old_cache_is_named(fred, tmp_path):
    os.utime(without_months(tmp_path) / "GS10.csv", (time.time() - 200 * 86400,) * 2)
    with pytest.warns(UserWarning, match="200 days.*refresh=True"):
        pm.datasets.us_housing(cache=tmp_path, url=fred.url)
    assert fred.asked == []
