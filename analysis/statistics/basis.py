"""Basis values of CMH-17 that do not come from one fitted distribution.

A B-basis has `content` 0.90 and an A-basis 0.99: with 95 % confidence that share of the population
lies above it.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import integrate, optimize, special

from analysis.signals import Array
from analysis.statistics.normal import tolerance_factor

CONFIDENCE = 0.95


def order_statistic_basis(values: Array, content: float = 0.90) -> float | None:
    """Holds for any distribution. None below 29 values for a B-basis, or 299 for an A-basis."""
    n = len(values)
    rank = int(np.sum(special.bdtr(np.arange(n), n, 1 - content) <= 1 - CONFIDENCE))
    return float(np.sort(values)[rank - 1]) if rank else None


def nonparametric_basis(values: Array, content: float = 0.90) -> float | None:
    """An order statistic if the sample is large enough, or else Hanson and Koopmans's extrapolation.

    None where that fails: with a value that is not positive, or a tie between the two that it uses.
    """
    if (exact := order_statistic_basis(values, content)) is not None:
        return exact
    ordered, n = np.sort(values), len(values)
    if n < 2 or ordered[0] <= 0:
        return None
    j = n if content > 0.9 else min(range(2, n + 1), key=lambda j: _normal_bias(n, j, content))
    if ordered[0] == ordered[j - 1]:
        return None
    return float(ordered[j - 1] * (ordered[0] / ordered[j - 1]) ** _exponent(n, j, content))


@functools.cache
def _exponent(n: int, j: int, content: float) -> float:
    """z such that x(j) (x(1)/x(j))^z is a tolerance bound for any distribution with log-concave F."""
    share = 1 - content

    def missed(u: float, z: float) -> float:
        density = j * math.comb(n, j) * u ** (j - 1) * (1 - u) ** (n - j)
        return float(density * (1 - (share / u) ** (1 / z)) ** (j - 1))

    return float(
        optimize.brentq(lambda z: integrate.quad(missed, share, 1, (z,))[0] - 1 + CONFIDENCE, 1, 1e3)
    )


def _normal_bias(n: int, j: int, content: float) -> float:
    """Vangel chooses the j whose bound lies nearest the true percentile of a normal population."""
    first, other = special.ndtri((np.array([1, j]) - 0.375) / (n + 0.25))
    z = _exponent(n, j, content)
    return abs(float(z * first + (1 - z) * other + special.ndtri(content)))


def pooled_basis(groups: Sequence[Array], content: float = 0.90) -> list[float]:
    """For each group, from the deviation that all of them share."""
    dof = sum(len(group) - 1 for group in groups)
    sd = math.sqrt(sum(group.var() * len(group) for group in groups) / dof)
    return [float(group.mean() - tolerance_factor(len(group), content, dof=dof) * sd) for group in groups]


def anova_basis(batches: Sequence[Array], content: float = 0.90) -> float:
    """Vangel's bound, for batches that differ from each other."""
    values, sizes = np.concatenate(batches), np.array([len(batch) for batch in batches])
    n, k = len(values), len(batches)
    within = sum(batch.var() * len(batch) for batch in batches) / (n - k)
    between = (values.var() * n - within * (n - k)) / (k - 1)
    size = (n - sizes @ sizes / n) / (k - 1)
    sd = math.sqrt(between / size + (size - 1) / size * within)
    share = min(within / between, 1) if between > 0 else 1
    weight = math.sqrt(1 / (1 + (size - 1) * share))
    of_all, of_batches, root = tolerance_factor(n, content), tolerance_factor(k, content), math.sqrt(size)
    factor = (of_all - of_batches / root + (of_batches - of_all) * weight) / (1 - 1 / root)
    return float(values.mean() - factor * sd)
