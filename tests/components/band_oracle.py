"""The band's formulas, one row at a time, with its constants written out."""

import numpy as np

WINDOWS = {
    40: (3, 5, 9),
    80: (3, 5, 10),
    124: (3, 5, 15),
    125: (5, 7, 15),
    250: (5, 10, 30),
}
WINDOWS |= {500: (5, 20, 60), 700: (5, 20, 60)}
RULES = [(7, 6.5, 9), (4, 3.25, 5.5), (4.5, 3.5, 4)]


def volatilities(z, m):
    """Return the weighted mean of the capped changes at each row, and 1 at row 0."""
    changes = np.abs(np.diff(z))
    usual = changes[: m - 1].mean()
    path = [1.0]
    for change in changes:
        path.append(0.95 * path[-1] + 0.05 * min(change / usual, 5))
    return path


def signs(y, x, m, long_run_variance):
    """Return each monitored row's four strengths, and its three widths in y's units."""
    design = np.column_stack([np.ones(len(y)), x])
    gap = y - design @ np.linalg.lstsq(design[:m], y[:m])[0]
    scale = np.sqrt(np.mean(gap[:m] ** 2))
    z = gap / scale
    inverse = np.linalg.inv(design[:m].T @ design[:m])
    windows = WINDOWS[m]
    short = windows[0]

    def median(row, rows):
        return np.median(z[row - rows + 1 : row + 1])

    def jump(row):
        return median(row, short) - median(row - short, short)

    def mean_square(rows):
        return np.mean([z[i : i + rows].mean() ** 2 for i in range(m - rows + 1)])

    variances = [mean_square(rows) for rows in windows]
    usual_jump = np.sqrt(np.mean([jump(row) ** 2 for row in range(2 * short - 1, m)]))
    volatility = volatilities(z, m)
    all_strengths, all_widths = [], []
    for row in range(m, len(y)):
        v = max(volatility[row - short], 1)
        of_line = long_run_variance / scale**2 * (design[row] @ inverse @ design[row])
        widths = [
            min(max(a * np.sqrt(variance * v**2 + of_line), floor), ceiling)
            for variance, (a, floor, ceiling) in zip(variances, RULES, strict=True)
        ]
        strengths = [
            abs(median(row, rows)) / width
            for rows, width in zip(windows, widths, strict=True)
        ]
        outwards = jump(row) * np.sign(median(row, short))
        landing = abs(median(row, short)) / 2
        strengths.append(min(outwards / max(5.5 * v * usual_jump, 3), landing))
        all_strengths.append(strengths)
        all_widths.append(widths)
    return np.array(all_strengths), scale * np.array(all_widths)
