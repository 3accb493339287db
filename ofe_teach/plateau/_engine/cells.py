"""Two ways to move one cell's line and plateau, given every other cell.

The other cells make both of them normal. The yield, with precision ``weight``, then measures
whichever is lower. A cell with no yield has weight 0.
"""

import math

import numpy as np

from ofe_teach._compile import exact


@exact
def draw_pair(
    rng: np.random.Generator,
    means: tuple[float, float],
    variances: tuple[float, float],
    crop_yield: float,
    weight: float,
) -> tuple[float, float]:
    """An exact draw of both, by rejection.

    Guess which one the yield measures, update that one, and draw both. If it does come out lower,
    as it usually will, keep the pair.
    """
    (line, plateau), (line_variance, plateau_variance) = means, variances
    shrink = 1 / (1 + line_variance * weight), 1 / (1 + plateau_variance * weight)
    misfit = shrink[0] * (line - crop_yield) ** 2 - shrink[1] * (plateau - crop_yield) ** 2
    odds = math.sqrt(shrink[1] / shrink[0]) * math.exp(weight * misfit / 2)
    line_is_lower = rng.random() * (1 + odds) < 1
    if line_is_lower:
        line = crop_yield + (line - crop_yield) * shrink[0]
        line_variance *= shrink[0]
    else:
        plateau = crop_yield + (plateau - crop_yield) * shrink[1]
        plateau_variance *= shrink[1]
    line += math.sqrt(line_variance) * rng.standard_normal()
    plateau += math.sqrt(plateau_variance) * rng.standard_normal()
    if (line < plateau) == line_is_lower:
        return line, plateau
    return _draw_directly(rng, means, variances, crop_yield, weight)


@exact
def _draw_directly(
    rng: np.random.Generator,
    means: tuple[float, float],
    variances: tuple[float, float],
    crop_yield: float,
    weight: float,
) -> tuple[float, float]:
    """Slower, but it cannot fail: which is lower, then by how much, then where the pair lies."""
    line = _if_lower(means[0], variances[0], means[1], variances[1], crop_yield, weight)
    plateau = _if_lower(means[1], variances[1], means[0], variances[0], crop_yield, weight)
    odds = plateau[0] / line[0] * math.exp(plateau[1] - line[1])
    line_is_lower = rng.random() * (1 + odds) < 1
    _, _, mean, variance, gap_sd, least = line if line_is_lower else plateau

    z = _normal_above(rng, least)
    spread = math.sqrt(variance * variances[1 if line_is_lower else 0])
    lower = mean + (spread * rng.standard_normal() - variance * z) / gap_sd
    upper = lower + gap_sd * (z - least)
    return (lower, upper) if line_is_lower else (upper, lower)


@exact
def reflect(
    value: float, mean: float, precision: float, other: float, crop_yield: float, weight: float
) -> tuple[float, float]:
    """The mirror image of one of the pair about its likeliest value, and the log density lost.

    Such over-relaxed moves carry a broad change across the field, where fresh draws only let it
    diffuse. Nothing is lost unless the move crosses the join, so most are accepted.
    """

    def cost(x: float) -> float:
        return (precision * (x - mean) ** 2 + weight * (crop_yield - min(x, other)) ** 2) / 2

    below = min((precision * mean + weight * crop_yield) / (precision + weight), other)
    above = max(mean, other)
    image = 2 * (below if cost(below) < cost(above) else above) - value
    return image, cost(image) - cost(value)


@exact
def _if_lower(
    mean: float,
    variance: float,
    other_mean: float,
    other_variance: float,
    crop_yield: float,
    weight: float,
) -> tuple[float, float, float, float, float, float]:
    """Suppose that the yield measures this one, so that the gap up to the other is positive.

    Returns the chance of that, up to a constant, as a factor and an exponent; its updated mean and
    variance; the SD of the gap; and the z-score of a zero gap.
    """
    shrink = 1 / (1 + variance * weight)
    updated = crop_yield + (mean - crop_yield) * shrink
    gap_sd = math.sqrt(variance * shrink + other_variance)
    least = (updated - other_mean) / gap_sd
    exponent = -weight * shrink * (crop_yield - mean) ** 2 / 2
    if least < 25:
        tail = math.erfc(least / math.sqrt(2))
    else:  # erfc would underflow
        tail, exponent = math.sqrt(2 / math.pi) / (least + 1 / least), exponent - least**2 / 2
    return tail * math.sqrt(shrink), exponent, updated, variance * shrink, gap_sd, least


@exact
def _normal_above(rng: np.random.Generator, least: float) -> float:
    """A standard normal value above ``least``, by rejection; in the tail, from an exponential."""
    rate = (least + math.sqrt(least**2 + 4)) / 2
    z, rejected = 0.0, True
    while rejected:
        if least < 0.3:
            z = rng.standard_normal()
            rejected = z < least
        else:
            z = least + rng.standard_exponential() / rate
            rejected = rng.standard_exponential() < (z - rate) ** 2 / 2
    return z
