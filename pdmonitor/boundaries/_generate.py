"""Regenerate a shipped table: ``python -m pdmonitor.boundaries._generate NAME``."""

import argparse
import csv
import itertools
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from pdmonitor._numeric.regression import TRENDS
from pdmonitor.boundaries import _brownian, _wagner_wied

ALPHAS = (0.25, 0.2, 0.15, 0.1, 0.075, 0.05, 0.025, 0.01, 0.005, 0.0025, 0.001)
SMALL_ALPHAS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
ETAS = (0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.38, 0.4, 0.42, 0.44, 0.45)
ETAS_NEAR_HALF = (0.46, 0.47, 0.48, 0.49, 0.495, 0.5)
FRACTIONS = tuple(step / 20 for step in range(1, 20))  # the values of m / T
MOST_REGRESSORS = 8
REPLICATIONS = 40_000


def brownian_row(eta: float) -> list[object]:
    """Return eta and its quantiles, by inverting the crossing probability."""
    levels = np.linspace(1.3, 7.3, 21)
    chances = np.array([_brownian.crossing_probability(c, eta) for c in levels])
    # At eta = 0 the probability is about 4 Phi(-c), so this curve is nearly straight.
    inverse = CubicSpline(-special.ndtri(chances / 4), levels)
    quantiles = inverse(-special.ndtri(np.array(ALPHAS + SMALL_ALPHAS) / 4))
    return [eta, *(f"{c:.4f}" for c in quantiles)]


def wagner_wied_rows(design: tuple[int, float]) -> list[list[object]]:
    """Return the quantiles of each law and trend, for (regressors, fraction)."""
    cases = tuple(itertools.product(("fm", "im"), TRENDS))
    maxima = _wagner_wied.simulate_maxima(cases, *design, REPLICATIONS)
    rows: list[list[object]] = []
    for case, case_maxima in zip(cases, maxima, strict=True):
        quantiles = [f"{np.quantile(case_maxima, 1 - alpha):.4g}" for alpha in ALPHAS]
        rows.append([*case, *design, *quantiles])
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    """Write the table that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=["brownian", "wagner-wied"])
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / "tables")
    arguments = parser.parse_args(argv)
    with ProcessPoolExecutor() as pool:
        if arguments.name == "brownian":
            name = _brownian.TABLE
            header = ["eta", *ALPHAS, *SMALL_ALPHAS]
            rows = list(pool.map(brownian_row, ETAS + ETAS_NEAR_HALF))
        else:
            name = _wagner_wied.TABLE
            header = ["law", "trend", "regressors", "fraction", *ALPHAS]
            designs = itertools.product(range(MOST_REGRESSORS + 1), FRACTIONS)
            rows = sorted(itertools.chain(*pool.map(wagner_wied_rows, designs)))
    with (arguments.folder / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


if __name__ == "__main__":
    main()
