"""The data sets that ship inside the package."""

from importlib import resources

import pandas as pd


def _read(name: str, frequency: str) -> pd.DataFrame:
    with (resources.files(__package__) / "data" / name).open("rb") as file:
        frame = pd.read_csv(file, index_col=0)
    return frame.set_axis(pd.PeriodIndex(frame.index, freq=frequency))


def crude() -> pd.DataFrame:
    """Return monthly crude oil spot prices, May 1987 to January 2020.

    Returns
    -------
    DataFrame
        ``WTI`` and ``Brent`` in US dollars a barrel, on a monthly PeriodIndex.

    Notes
    -----
    Source: US Energy Information Administration, public domain. The figures are
    those distributed with Kevin Sheppard's arch package.
    """
    return _read("crude.csv", "M")


def us_macro() -> pd.DataFrame:
    """Return US quarterly aggregates, 1959Q1 to 2009Q3.

    Returns
    -------
    DataFrame
        On a quarterly PeriodIndex. ``realgdp``, ``realcons``, ``realinv``,
        ``realgovt`` and ``realdpi`` are output, consumption, investment, federal
        spending and disposable income, in billions of chained 2005 dollars. ``cpi``
        and ``m1`` are consumer prices and the money stock, and ``pop`` is in
        millions. ``tbilrate``, ``unemp``, ``infl`` and ``realint`` are the Treasury
        bill, unemployment, inflation and real interest rates, in percent.

    Notes
    -----
    Source: Federal Reserve Bank of St. Louis (FRED) and US Bureau of Labor
    Statistics, December 2009, public domain. The figures are those compiled by
    Skipper Seabold for statsmodels.
    """
    return _read("us_macro.csv", "Q")
