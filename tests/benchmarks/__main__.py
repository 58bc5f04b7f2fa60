"""Speed and memory against their limits, as ratios within one run.

python -m tests.benchmarks [NAME ...]
"""

import compileall
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from dataclasses import dataclass
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd
from statsmodels.tsa.stattools import coint

import pdmonitor as pm
from pdmonitor.boundaries import _by_shape
from tests.custom import Root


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
    verdict = "met" if value <= target else "OVER"
    note = (
        f"  ({took * 1000:,.3g} ms)" if took and took < 1 else f"  ({took or 0:.1f} s)"
    )
    print(
        f"{name:<62}{value:8.3g}  limit {target:<6.3g}{verdict}{note * bool(took)}",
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
            ("draws=0", 0.8, {"draws": 0}),
            ("default draws", 4, {}),
            ("calibrated", 4, {"method": "calibrated"}),
        ]:

            def call(df=df, options=options):
                return df.cointmon.monitor("y", "x", "1908-05", **options)

            label = f"T = 400, {name}, break: {alternative} / coint"
            show(label, target, *ratio(call, one_coint(), 9, 20))


def auto():
    clean = pm.simulate.Design(750, 500, rho_e=0.5).sample()
    row = np.arange(750)
    dirty = clean.assign(y=clean["y"] + row / 100 + 20 * (abs(row - 200) < 8))
    for name, df in {"clean": clean, "a trend and a spell": dirty}.items():

        def call(calibration, df=df):
            options = {"method": "calibrated", "calibration": calibration}
            return lambda: pm.monitor(df, "y", "x", 501, **options)

        found = ratio(call("auto"), call("given"), 15, 5)
        show(f"calibration='auto' / 'given', m = 500, {name}", 1.2, *found)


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


def long_frame(n_series, by_date=False, n=1000):
    rng, shape = np.random.default_rng(0), (n_series, n)
    x = rng.standard_normal(shape).cumsum(axis=1)
    y = x + rng.standard_normal(shape)
    names = np.arange(n_series)[:, None] + np.zeros(n, dtype=int)
    days = pd.date_range("2020", periods=n).to_numpy() + np.zeros(shape, "m8[D]")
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

    show("One live update / coint", 1 / 20, *cost())
    for _ in range(100_000):
        monitor.update(next(rows))
    show("One live update after 100,000 / coint", 1 / 20, *cost())


def grid():
    designs = pm.simulate.paper_grid()

    def normals():
        rng = np.random.default_rng(0)
        for design in designs:
            rng.standard_normal((1000, 2, design.T))

    def study():
        pm.simulate.study(designs, eta=[0, 0.45, 0.49, 0.5], progress=False)

    show("The paper's grid / drawing its normals", 6, *ratio(study, normals, 3))


PANEL = {"y": "y", "x": "x", "by": "name", "time": "day"}
START = "2020-09-07"  # leaves m = 250


def backtest(df, **options):
    return lambda: pm.backtest(df, start=START, **PANEL, progress=False, **options)


def shapes():
    df = long_frame(1000)
    number, row = np.divmod(np.arange(len(df)), 1000)
    broken = df.assign(y=df["y"] + 0.3 * (number % 10 == 0) * np.maximum(row - 600, 0))
    drawn = ratio(backtest(broken), backtest(broken, draws=0), 3)
    show("1,000 x 1,000, a tenth broken, default draws / draws=0", 20, *drawn)
    first, last = np.random.default_rng(1).integers(0, 150, (2, 1000))
    ragged = df[(row >= first[number]) & (row < 1000 - last[number])]
    uneven = ratio(backtest(ragged, draws=0), backtest(df, draws=0), 7)
    show("1,000 x 1,000, ragged / balanced, draws=0", 2.6, *uneven)


@dataclass(frozen=True)
class MeanSquare(pm.Statistic):
    def calibrate_block(self, sample):
        return {"scale": sample.long_run_variance[:, None], "total": 0.0}

    def step_block(self, state, block):
        totals = state["total"] + np.cumsum(block.residual**2, axis=1)
        state["total"] = totals[:, -1:]
        return totals / state["scale"] / block.k


def components():
    df, one = long_frame(1000), series(400)
    own = ratio(backtest(df, draws=0, boundary=Root()), backtest(df, draws=0), 7)
    show("A panel with a user's boundary / the built-in one", 1.3, *own)

    def call(statistic):
        options = {"method": "calibrated", "statistic": statistic}
        return lambda: pm.monitor(one, "y", "x", "1908-05", **options)

    own = ratio(call(MeanSquare()), call("squared-residuals"), 9, 10)
    show("A bootstrap of a user's statistic / the built-in one", 1.3, *own)


def fleet():
    df = long_frame(1000, by_date=True, n=1040)
    for draws in (0, 1000):
        monitor = pm.calibrate(df[: 1000 * 1000], **PANEL, start=START, draws=draws)
        days = iter([df[1000 * n : 1000 * (n + 1)] for n in range(1000, 1030)])
        new = ratio(lambda m=monitor, d=days: m.update(next(d)), one_coint(), 30)
        show(f"One new row for 1,000 live series, draws={draws} / coint", 2, *new)
    whole = iter([df[: 1000 * n] for n in range(1031, 1036)])
    again = ratio(lambda: monitor.update(next(whole)), one_coint(), 5)
    # A fifth of what the first release took, measured side by side with it.
    show("The same with the whole history again / coint", FIRST_RELEASE / 5, *again)


def power():
    df = series(400)
    call = ratio(lambda: pm.power(df, "y", "x", "1908-05", horizon=300), one_coint(), 5)
    show("power() with three methods, m = 100, 300 steps / coint", 300, *call)


def process(*arguments):
    """Return a function that runs Python, and gives its peak memory."""
    # As pip does on installing, and has done for the baseline's libraries.
    compileall.compile_dir(Path(pm.__file__).parent, quiet=1)

    def call():
        code = arguments[0] + "\nprint(open('/proc/self/status').read())"
        done = subprocess.run(
            [sys.executable, "-c", code, *arguments[1:]],
            capture_output=True,
            check=True,
        )
        return int(done.stdout.split(b"VmHWM:")[1].split()[0])

    return call


def read_in_one_thread(path):
    with path.open("rb") as file:
        return pd.read_csv(file)


def files():
    with tempfile.TemporaryDirectory() as folder:
        path, half = Path(folder) / "panel.csv", Path(folder) / "half.csv"
        df = long_frame(2000).round({"y": 12, "x": 12})
        df.to_csv(path, index=False)
        df[: len(df) // 2].to_csv(half, index=False)
        size = f"{path.stat().st_size / 1e6:.0f} MB"
        ours = ratio(lambda: pm.read_table(path), lambda: pd.read_csv(path), 3)
        show(f"read_table / read_csv, {size}, 2 million rows", 7, *ours)
        # pandas 3.1 reads a path in several threads, and an open file in one.
        ours = ratio(lambda: pm.read_table(path), lambda: read_in_one_thread(path), 5)
        show("The same / read_csv in one thread", 6, *ours)
        doubled = ratio(lambda: pm.read_table(path), lambda: pm.read_table(half), 3)
        show("Twice the rows", 3.3, *doubled)
        ours = process("import sys, pdmonitor; pdmonitor.read_table(sys.argv[1])", path)
        theirs = process("import sys, pandas; pandas.read_csv(sys.argv[1])", path)
        show("Its peak memory / that of read_csv", 2.5, ours() / theirs())


def importing():
    found = ratio(process("import pdmonitor"), process("import pandas, xarray"), 9)
    show("import pdmonitor / import pandas, xarray", 2, *found)


def nightly():
    command = "from pdmonitor._cli.main import main; assert main() in (0, 3)"
    with tempfile.TemporaryDirectory() as folder:
        path, state = Path(folder) / "panel.csv", Path(folder) / "state.npz"
        df = long_frame(1000, by_date=True, n=2507).round({"y": 4, "x": 4})
        df[: 1000 * 2500].to_csv(path, index=False)
        watch = "watch", path, "--state", state
        process(command, *watch, *f"--y y --x x --by name --start {START}".split())()
        days = iter(range(2500, 2507))

        def night():
            first = 1000 * next(days)
            df[first : first + 1000].to_csv(path, index=False, header=False, mode="a")
            process(command, *watch)()

        plain = process(
            "import sys, pandas, xarray; pandas.read_csv(sys.argv[1])", path
        )
        show(
            "A nightly watch, 1,000 x 2,500 / importing and read_csv",
            6.5,
            *ratio(night, plain, 7),
        )


def calibrated():
    design = pm.simulate.Design(400, 100, rho_e=0.5)
    df = pd.concat({n: design.sample(n) for n in range(100)}, names=["series"])
    options = {"by": "series", "method": "calibrated", "progress": False}

    def normals():
        rng = np.random.default_rng(0)
        for _ in range(100):
            rng.standard_normal((2, 499, 300))  # the error's and x's, in each future

    share, took = ratio(lambda: pm.backtest(df, "y", "x", 101, **options), normals, 7)
    show(
        "A calibrated series / drawing its bootstrap's normals", 5.5, share, took / 100
    )


def band():
    df = long_frame(1000, n=400)
    for m in (100, 200, 300):

        def call(method, m=m):
            options = {"by": "name", "time": "day", "progress": False}
            start = df["day"][m]
            return lambda: pm.backtest(df, "y", "x", start, method=method, **options)

        def first_call(call=call):
            _by_shape._cached_maxima.cache_clear()
            call("band")()

        baseline = call("wagner-wied")
        with warnings.catch_warnings(action="ignore"):  # it refuses the odd x
            baseline()
            label = f"1,000 series, T = 400, m = {m}: band / wagner-wied"
            show(f"{label}, simulating", 7, *ratio(first_call, baseline, 5))
            show(label, 4, *ratio(call("band"), baseline, 5))


def jobs():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "panel.csv"
        long_frame(2000, n=400).to_csv(path, index=False)
        line = "--y y --x x --by name --start 2020-04-10 --method calibrated --jobs"
        command = "from pdmonitor._cli.main import main; assert main() == 0"
        two, one = (process(command, "run", path, *line.split(), n) for n in "21")
        show("run --jobs 2 / --jobs 1, 2,000 series", 0.7, *ratio(two, one, 3))


FIRST_RELEASE = 290  # coint calls for an update that passes the whole history again
BENCHMARKS = {
    each.__name__: each
    for each in (
        single,
        auto,
        length,
        panel,
        shapes,
        components,
        live,
        fleet,
        grid,
        power,
        files,
        importing,
        nightly,
        calibrated,
        band,
        jobs,
    )
}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
