"""Speed and memory against their targets, as ratios within one run.

python -m tests.benchmarks [single] [length] [panel] [live] [grid]
"""

import statistics
import sys
import tracemalloc
from timeit import timeit

import numpy as np
import pandas as pd
from statsmodels.tsa.stattools import coint

import pdmonitor as pm


def ratio(function, baseline, repeats, calls=1):
    """Return the median ratio, timing the two in turn so that drift cancels."""
    pairs = [
        (timeit(function, number=calls), timeit(baseline, number=calls))
        for _ in range(repeats)
    ]
    return (
        statistics.median(ours / theirs for ours, theirs in pairs),
        statistics.median(ours for ours, _ in pairs) / calls,
    )


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(name, target, value, took=None):
    verdict = "met" if value <= target else "MISSED"
    note = (
        f"  ({took * 1000:,.3g} ms)" if took and took < 1 else f"  ({took or 0:.1f} s)"
    )
    print(
        f"{name:<62}{value:8.3g}  target {target:<6.3g}{verdict}{note * bool(took)}",
        flush=True,
    )


def series(n, alternative="none"):
    design = pm.simulate.Design(n, min(100, n // 4), alternative, rho_e=0.5)
    frame = design.sample()
    return (
        frame.set_axis(pd.period_range("1900-01", periods=n, freq="M"))
        if n < 10**4
        else frame
    )


def one_coint():
    y, x = series(400).to_numpy().T
    return lambda: coint(y, x)


def single():
    for alternative in ("none", "spurious"):
        df = series(400, alternative)
        for name, target, options in [
            ("draws=0", 1 / 3, {"draws": 0}),
            ("default draws", 4, {}),
            ("calibrated", 10, {"method": "calibrated"}),
        ]:

            def call(df=df, options=options):
                return df.cointmon.monitor("y", "x", "1908-05", **options)

            label = f"T = 400, {name}, break: {alternative} / coint"
            show(label, target, *ratio(call, one_coint(), 9, 20))


def length():
    short, long = series(100_000), series(1_000_000)

    def call(df, draws):
        return lambda: pm.monitor(df, "y", "x", len(df) // 4, draws=draws)

    show(
        "T = 1,000,000 / T = 100,000, draws=0",
        12,
        *ratio(call(long, 0), call(short, 0), 5),
    )
    show(
        "T = 1,000,000 / T = 100,000, draws=100",
        12,
        *ratio(call(long, 100), call(short, 100), 1),
    )
    more = peak_bytes(call(short, 1000)) / peak_bytes(call(short, 10))
    show("Memory at T = 100,000, draws=1000 / draws=10", 1.5, more)


def long_frame(n_series, by_date=False):
    rng, shape = np.random.default_rng(0), (n_series, 1000)
    x = rng.standard_normal(shape).cumsum(axis=1)
    y = x + rng.standard_normal(shape)
    names = np.arange(n_series)[:, None] + np.zeros(1000, dtype=int)
    days = pd.date_range("2020", periods=1000).to_numpy() + np.zeros(shape, "m8[D]")
    y, x, names, days = (
        each.ravel("F" if by_date else "C") for each in (y, x, names, days)
    )
    labels = pd.Index([f"s{n}" for n in range(n_series)]).take(names)
    return pd.DataFrame({"y": y, "x": x, "name": labels, "day": days}, copy=False)


def panel():
    def call(df, **options):
        settings = {"by": "name", "time": "day", "draws": 0, "progress": False}
        return lambda: pm.backtest(df, "y", "x", "2020-09-07", **settings, **options)

    def normals():
        np.random.default_rng(0).standard_normal(10**7)

    for by_date in (False, True):
        order = "by date" if by_date else "by series"
        small, large = long_frame(10_000, by_date), long_frame(100_000, by_date)
        show(
            f"10,000 x 1,000, {order} / 10 million normals",
            25,
            *ratio(call(small), normals, 3),
        )
        ten_times = ratio(call(large, keep="summary"), call(small, keep="summary"), 3)
        show(f"100,000 series / 10,000 series, {order}", 12, *ten_times)
        extra = peak_bytes(call(large, keep="summary")) / 1e9
        show(f"GB beyond the input, 100,000 series, {order}", 1, extra)
        del small, large


def live():
    df = series(104_000).set_axis(pd.date_range("2000", periods=104_000, freq="h"))
    monitor = df[:100].cointmon.calibrate("y", "x", draws=0)
    rows = (row for _, row in df[100:].iterrows())

    def cost():
        batches = iter([[next(rows) for _ in range(50)] for _ in range(30)])

        def fifty():
            for row in next(batches):
                monitor.update(row)

        value, took = ratio(fifty, one_coint(), 30)
        return value / 50, took / 50

    show("One live update / coint", 1 / 50, *cost())
    for _ in range(100_000):
        monitor.update(next(rows))
    show("One live update after 100,000 / coint", 1 / 50, *cost())


def grid():
    designs = pm.simulate.paper_grid()

    def normals():
        rng = np.random.default_rng(0)
        for design in designs:
            rng.standard_normal((1000, 2, design.T))

    def study():
        pm.simulate.study(designs, eta=[0, 0.45, 0.49, 0.5], progress=False)

    show("The paper's grid / drawing its normals", 6, *ratio(study, normals, 3))


BENCHMARKS = {each.__name__: each for each in (single, length, panel, live, grid)}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
