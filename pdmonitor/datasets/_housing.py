"""US house prices and their fundamentals, built from FRED's series."""

import http.client
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, listing, warn
from pdmonitor._base.files import PathLike, replacing
from pdmonitor._reader.reader import read_table

FRED = "https://fred.stlouisfed.org/graph/fredgraph.csv"
_QUARTERLY = ("USSTHPI",)
_MONTHLY = ("CUUR0000SA0L2", "CUUR0000SEHA", "CPIAUCNS", "GS10", "A229RX0")
_FIRST_MONTH = pd.Period("1975-01")  # a year before the first quarter, for inflation
_OLD_DAYS = 92  # cached files that are older than this give a warning
_SECONDS_A_DAY = 86400
_MOST_BYTES = 2**24  # of one download
# The rates in the user cost of housing.
_INCOME_TAX = 0.25
_PROPERTY_TAX = 0.012
_DEPRECIATION = 0.02


def us_housing(
    folder: PathLike | None = None,
    *,
    cache: PathLike | None = None,
    refresh: bool = False,
    timeout: float = 30.0,
    url: str = FRED,
) -> pd.DataFrame:
    """Return US house prices and their fundamentals, quarterly from 1976Q1.

    These are the variables of the housing application of Trapani and Whitehouse,
    reconstructed from public series. They are not the data of Anundsen (2015) that
    their paper uses. FRED revises its series, so figures vary with the download date.

    Parameters
    ----------
    folder : str or path, optional
        Where to find USSTHPI.csv, CUUR0000SA0L2.csv, CUUR0000SEHA.csv, CPIAUCNS.csv,
        GS10.csv and A229RX0.csv as saved from FRED. By default they are downloaded.
    cache : str or path, optional
        Where downloads are kept; by default the user's cache folder.
    refresh : bool, default False
        Whether to download series that are already in the cache.
    timeout : float, default 30
        How many seconds to wait for the server.
    url : str, optional
        The address of FRED's ``fredgraph.csv``, or of a mirror.

    Returns
    -------
    DataFrame
        On a quarterly PeriodIndex, with months averaged over complete quarters:

        - ``ph``, real house prices: ``log(USSTHPI / CUUR0000SA0L2)``
        - ``r``, real rents: ``log(CUUR0000SEHA / CUUR0000SA0L2)``
        - ``uc``, the user cost: ``0.75 * (GS10 / 100 + 0.012) - inflation + 0.02``,
          with the inflation of CPIAUCNS over four quarters
        - ``y``, real disposable income per head: ``log(A229RX0)``

    Raises
    ------
    ConnectionError
        If a series is not in the cache and cannot be downloaded.

    Warns
    -----
    UserWarning
        If a single missing month was bridged, by the mean of the two beside it; no
        consumer prices were published for October 2025. Also if the cached files are
        over a quarter old.

    Notes
    -----
    Sources: Federal Housing Finance Agency, Bureau of Labor Statistics, Bureau of
    Economic Analysis and Federal Reserve Board, through FRED (Federal Reserve Bank of
    St. Louis).

    References
    ----------
    Anundsen, A. K. (2015). Econometric regime shifts and the US subprime bubble.
    Journal of Applied Econometrics 30.

    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.us_housing()  # doctest: +SKIP
    >>> list(df.columns)  # doctest: +SKIP
    ['ph', 'r', 'uc', 'y']
    """
    import platformdirs

    location = folder or cache or platformdirs.user_cache_path("pdmonitor")
    directory = Path(location).expanduser()
    series = {}
    bridged: dict[str, list[str]] = {}  # the names of the series, by month
    oldest = time.time()
    for name in _QUARTERLY + _MONTHLY:
        path = directory / f"{name}.csv"
        if folder is None and (refresh or not path.exists()):
            _download(name, f"{url}?id={name}", timeout, path)
        elif not path.exists():
            raise InputError(f"There is no {path}. Save it from {FRED}?id={name}.")
        series[name], months = _by_quarter(path, name)
        for month in months:
            bridged.setdefault(month, []).append(name)
        oldest = min(oldest, path.stat().st_mtime)
    days = (time.time() - oldest) / _SECONDS_A_DAY
    if folder is None and days > _OLD_DAYS:
        warn(
            f"The files in {directory} were downloaded {days:.0f} days ago, so the "
            "latest quarters are missing. Pass refresh=True.",
            UserWarning,
        )
    if bridged:
        holes = listing(
            f"{month} ({', '.join(names)})" for month, names in bridged.items()
        )
        warn(
            f"Bridged a missing month by the mean of the two beside it: {holes}.",
            UserWarning,
        )
    frame = _housing_variables(pd.DataFrame(series))
    complete = frame.dropna().index
    complete = complete[complete >= pd.Period("1976Q1")]
    if complete.empty:
        raise InputError(
            f"The series in {directory} have no quarter in common from 1976."
        )
    return frame.loc[complete[0] : complete[-1]].rename_axis("quarter")


def _housing_variables(data: pd.DataFrame) -> pd.DataFrame:
    """Compute the model's four variables from the quarterly means of FRED's series."""
    # The shift by four rows below needs a row for every quarter.
    data = data.reindex(pd.period_range(data.index.min(), data.index.max()))
    prices = data["CUUR0000SA0L2"]
    inflation = data["CPIAUCNS"] / data["CPIAUCNS"].shift(4) - 1
    after_tax = (1 - _INCOME_TAX) * (data["GS10"] / 100 + _PROPERTY_TAX)
    return pd.DataFrame(
        {
            "ph": np.log(data["USSTHPI"] / prices),
            "r": np.log(data["CUUR0000SEHA"] / prices),
            "uc": after_tax - inflation + _DEPRECIATION,
            "y": np.log(data["A229RX0"]),
        }
    )


def _by_quarter(path: Path, name: str) -> tuple[Any, list[str]]:
    """Return a series' quarterly means, and the months that were bridged."""
    table = read_table(path)
    if (
        name not in table
        or table[name].dtype.kind not in "fi"
        or not table[name].count()
    ):
        raise InputError(f"{path} has no column of numbers named {name}.")
    dates = table.index
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.to_period("M")
    if not isinstance(dates, pd.PeriodIndex) or dates.has_duplicates:
        raise InputError(f"{path} must have one row a month or a quarter.")
    values = table[name].set_axis(dates)
    bridged = []
    if name in _MONTHLY and dates.freqstr == "M":
        values = values.reindex(pd.period_range(dates.min(), dates.max()))
        filled = values.fillna((values.shift(1) + values.shift(-1)) / 2)
        holes = values.index[values.isna() & filled.notna()]
        values = filled
        bridged = [str(month) for month in holes if month >= _FIRST_MONTH]
    quarters = values.groupby(pd.PeriodIndex(values.index).asfreq("Q"))
    rows_a_quarter = 1 if name in _QUARTERLY else 3
    is_complete = quarters.count() == rows_a_quarter
    return quarters.mean().where(is_complete), bridged


def _download(name: str, address: str, timeout: float, path: Path) -> None:
    """Download a series, and cache it only if it is complete and can be read."""
    try:
        with urllib.request.urlopen(address, timeout=timeout) as reply:
            content = reply.read(_MOST_BYTES)
            unread = reply.length  # the bytes that were announced and not received
        # Without a Content-Length, a missing final newline is the only sign of a
        # truncated reply.
        if unread or not content.endswith(b"\n"):
            raise OSError("the reply is cut short, or is not a CSV file")
        with tempfile.TemporaryDirectory() as folder:
            trial = Path(folder) / path.name
            trial.write_bytes(content)
            _by_quarter(trial, name)
    except (OSError, http.client.HTTPException, InputError) as error:
        if isinstance(error, urllib.error.HTTPError):
            error.close()
        cause = str(error)
        if isinstance(error, InputError):
            cause = "the reply is not that series"
        raise ConnectionError(
            f"Could not download {name} from {address}: {cause}. Check the connection, "
            "or save the six series from FRED by hand and pass folder=."
        ) from error
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_bytes(content)
