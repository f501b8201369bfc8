"""Outliers, goodness of fit and differences between batches, as CMH-17 checks them."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import special

from analysis.signals import Array
from analysis.statistics.sample import Sample
from analysis.statistics.weibull import Weibull

ALPHA = 0.05
_SIMULATIONS = 2000
_SIMULATED_VALUES = 2_000_000


def normed_residual(values: Array) -> tuple[int, float]:
    """Which value lies furthest from the mean, and by how many deviations."""
    distances = np.abs(values - values.mean())
    return int(distances.argmax()), float(distances.max() / values.std(ddof=1))


def critical_residual(n: int) -> float:
    t = special.stdtrit(n - 2, 1 - ALPHA / (2 * n))
    return float((n - 1) / math.sqrt(n) * math.sqrt(t**2 / (n - 2 + t**2)))


def outliers(values: Array) -> list[int]:
    """Indices flagged by the maximum normed residual (Grubbs's test), repeated until it finds no more."""
    left, found = np.arange(len(values)), []
    while len(left) >= 3 and np.ptp(values[left]) > 0:
        worst, residual = normed_residual(values[left])
        # Of three values with two alike, the third always reaches the critical value, however near it is.
        if residual <= critical_residual(len(left)) or (len(left) == 3 and len(set(values[left])) == 2):
            break
        found.append(int(left[worst]))
        left = np.delete(left, worst)
    return found


def normal_significance(values: Array) -> float:
    """Anderson and Darling's observed significance level; under 0.05 rejects the distribution. n ≥ 4."""
    n, z = len(values), np.sort(values - values.mean()) / values.std(ddof=1)
    statistic = _anderson_darling(special.log_ndtr(z), special.log_ndtr(-z)) * (1 + 4 / n - 25 / n**2)
    return float(special.expit(0.48 - 0.78 * math.log(statistic) - 4.58 * statistic))


def weibull_significance(values: Array, fit: Weibull) -> float:
    hazard = np.maximum((np.sort(values) / fit.scale) ** fit.shape, 1e-300)
    statistic = _anderson_darling(np.log(-np.expm1(-hazard)), -hazard) * (1 + 0.2 / math.sqrt(len(values)))
    return float(special.expit(0.1 - 1.24 * math.log(statistic) - 4.48 * statistic))


def _anderson_darling(log_below: Array, log_above: Array) -> float:
    n = len(log_below)
    return float(-n - (2 * np.arange(n) + 1) @ (log_below + log_above[::-1]) / n)


def censored_significance(sample: Sample) -> dict[str, float]:
    """With unbroken specimens: how straight each probability plot is, against simulated samples.

    They are censored at the same ranks, so their cumulative hazards are sums of exponential spacings.
    Specimens that outlast every broken one add a point, since a wide gap below them rejects a fit too.
    """
    values, at_risk = sample.at_risk()
    if len(beyond := np.sort(sample.values[sample.values > values[-1]])):
        level = beyond[(len(beyond) - 1) // 2]
        values, at_risk = np.append(values, level), np.append(at_risk, np.count_nonzero(beyond >= level))
    count = min(_SIMULATIONS, max(100, _SIMULATED_VALUES // len(values)))
    spacings = np.random.default_rng(0).exponential(size=(count, len(values)))
    hazards = np.cumsum(spacings / at_risk, axis=1)
    normal = -special.ndtri_exp(-hazards)
    plots = {"normal": (values, normal)}
    if sample.values.min() > 0:
        plots |= {"weibull": (np.log(values), np.log(hazards)), "lognormal": (np.log(values), normal)}
    levels = {}
    for name, (observed, simulated) in plots.items():
        scores = simulated.mean(axis=0)
        worse = np.count_nonzero(_correlation(simulated, scores) <= _correlation(observed, scores))
        levels[name] = (int(worse) + 1) / (count + 1)
    return levels


def _correlation(rows: Array, scores: Array) -> Array:
    """But for a factor that depends on the scores alone."""
    return np.asarray(rows @ (scores - scores.mean()) / rows.std(axis=-1))


def batches_differ(batches: Sequence[Array]) -> bool:
    """The k-sample Anderson-Darling test, at the handbook's 2.5 %."""
    from scipy.stats import anderson_ksamp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy warns whenever the p-value lies beyond its table.
        return bool(anderson_ksamp(batches).pvalue < 0.025)
