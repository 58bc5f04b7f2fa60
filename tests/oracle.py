"""The formulas as written, row by row, sharing no code with the package."""

import math

import numpy as np


def deterministics(n, trend):
    columns = np.column_stack([np.ones(n), np.arange(1, n + 1)])
    return columns[:, : {"n": 0, "c": 1, "ct": 2}[trend]]


def ols(y, z):
    return np.linalg.lstsq(z, y, rcond=None)[0]


def residuals(y, x, m, trend, kind):
    d = deterministics(len(y), trend)
    z = np.column_stack([d, x])
    theta = ols(y[:m], z[:m])
    beta = theta[d.shape[1] :]
    e = y - z @ theta
    if kind == "recursive":
        raw = y - x @ beta
        e = np.array(
            [raw[i] - d[i] @ ols(raw[: i + 1], d[: i + 1]) for i in range(len(y))]
        )
    if kind == "expanding":
        for i in range(m, len(y)):
            e[i] = y[i] - z[i] @ ols(y[:i], z[:i])
    return beta, e


def bartlett_variance(e, bandwidth):
    m = len(e)
    total = e @ e / m
    for lag in range(1, bandwidth + 1):
        total += 2 * (1 - lag / (bandwidth + 1)) * (e[lag:] @ e[:-lag]) / m
    return total


def psi(e, m, variance, gamma):
    return np.array(
        [
            (e[m:i] @ e[m:i] / variance) / (i + (i / m) ** 2) ** (1 + gamma)
            for i in range(m + 1, len(e) + 1)
        ]
    )


def theta(statistic, normals, nodes=2, u_scale=1.0):
    """Return Theta for each row of R standard normals."""
    s = math.inf if statistic < 1 / 700 else math.exp(1 / statistic) - 1
    roots, weights = np.polynomial.hermite.hermgauss(nodes)
    total = 0.0
    for root, weight in zip(roots, weights, strict=True):
        below = math.sqrt(s) * normals <= math.sqrt(2) * u_scale * root
        v = 2 / math.sqrt(normals.shape[-1]) * (below - 0.5).sum(axis=-1)
        total = total + weight / math.sqrt(math.pi) * v**2
    return total


def detectors(statistics, trials, draws, rng):
    thetas = [theta(each, rng.standard_normal((draws, trials))) for each in statistics]
    return np.abs(np.cumsum((np.array(thetas) - 1) / math.sqrt(2), axis=0)).T


def boundary(c, m, steps, eta):
    k = np.arange(1, steps + 1)
    return c * math.sqrt(m) * (1 + k / m) * (k / (m + k)) ** eta


def wagner_wied(y, x, m, trend, estimator):
    """Return the slopes, the bandwidth and the weighted detector."""
    total, d = len(y), deterministics(len(y), trend)
    z, v = np.column_stack([d, x]), np.diff(x, axis=0)
    w = np.column_stack([(y[:m] - z[:m] @ ols(y[:m], z[:m]))[1:], v[: m - 1]])
    n, top, bottom = m - 1, 0.0, 0.0
    for column in w.T:
        rho = column[1:] @ column[:-1] / (column[:-1] @ column[:-1])
        sigma2 = ((column[1:] - rho * column[:-1]) ** 2).sum() / n
        top += 4 * rho**2 * sigma2**2 / ((1 - rho) ** 6 * (1 + rho) ** 2)
        bottom += sigma2**2 / (1 - rho) ** 4
    b = min(1.1447 * (top / bottom * n) ** (1 / 3), n - 1)
    delta = sum((1 - j / b) * w[: n - j].T @ w[j:] / n for j in range(math.ceil(b)))
    omega = delta + delta.T - w.T @ w / n
    a = np.linalg.solve(omega[1:, 1:], omega[1:, 0])
    if estimator == "fm":
        plus = y[1:] - v @ a
        bias = np.r_[np.zeros(d.shape[1]), delta[1:, 0] - delta[1:, 1:] @ a]
        coefficients = np.linalg.solve(
            z[1:m].T @ z[1:m], z[1:m].T @ plus[:n] - m * bias
        )
        s = np.r_[0, np.cumsum(plus - z[1:] @ coefficients)]
    else:
        big = np.column_stack([z.cumsum(axis=0), x])
        coefficients = ols(y.cumsum()[:m], big[:m])
        s = y.cumsum() - big @ coefficients
    scale = total**2 * (omega[0, 0] - omega[0, 1:] @ a)
    detector = [
        abs(s[m:i] @ s[m:i] - s[:m] @ s[:m])
        / scale
        / (i / total) ** (5 if trend == "ct" else 3)
        for i in range(m + 1, total + 1)
    ]
    return coefficients[d.shape[1] : z.shape[1]], b, np.array(detector)


def adaptive(e, z, m):
    """The calibrated statistic for residuals e and regressors z."""
    s2, rho = np.mean(e[:m] ** 2), e[1:m] @ e[: m - 1] / (e[:m] @ e[:m])
    long_run = s2 * (1 + rho) / (1 - rho)
    v = list(e[1:m] - rho * e[: m - 1])
    usual = np.mean(np.diff(v) ** 2) / 2
    spots, used, level, drift, path = [1.0], list(e[:m]), 0.0, 0.0, []
    for change in np.diff(v):
        spots.append(0.95 * spots[-1] + 0.05 * change**2 / 2 / usual)
    for i in range(m, len(e)):
        low, high = sorted(e[i - 2 : i])
        wild = max(e[i] - high, low - e[i]) > 8 * math.sqrt(usual)
        used.append(e[i - 1] if wild else e[i])
        v.append(used[-1] - rho * used[-2])
        spots.append(0.95 * spots[-1] + 0.05 * (v[-1] - v[-2]) ** 2 / 2 / usual)
        r, h = max(spots[-1], 0.6), z[i] @ np.linalg.solve(z[:m].T @ z[:m], z[i])
        level = 0.8 * level + 0.2 * used[-1]
        drift = 0.97 * drift + 0.03 * v[-1] / math.sqrt(usual)
        least = min(abs(e[i - 2 : i + 1]))
        path.append(
            max(
                abs(level) / math.sqrt(r * s2 + long_run * h),
                abs(drift) / math.sqrt(0.03 / 1.97 * r + h * max(r, 1)) * m / (m + 100),
                0.7 * least / math.sqrt(max(spots[-4], 1) * s2 + long_run * h),
            )
        )
    return path
