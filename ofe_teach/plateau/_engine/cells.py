"""Two ways to move one cell's line and plateau, given every other cell.

The other cells make the pair normal, with correlation ``r``, which is 0 unless their variances are
equal. The yield, with precision ``weight`` (0 if it is missing), measures whichever is lower.
"""

import math

from numpy.random import Generator

from ofe_teach._compile import exact

Pair = tuple[float, float]


@exact
def draw_pair(
    rng: Generator, means: Pair, variances: Pair, r: float, crop_yield: float, weight: float
) -> Pair:
    """An exact draw: which is lower, then by how much, then where the pair lies."""
    line = _if_lower(means, variances, r, crop_yield, weight)
    plateau = _if_lower((means[1], means[0]), (variances[1], variances[0]), r, crop_yield, weight)
    odds = plateau[0] / line[0] * math.exp(plateau[1] - line[1])
    line_is_lower = rng.random() * (1 + odds) < 1
    _, _, mean, variance, with_gap, gap_sd, least = line if line_is_lower else plateau

    z = _normal_above(rng, least)
    lower = mean + with_gap * z + math.sqrt(variance - with_gap**2) * rng.standard_normal()
    upper = lower + gap_sd * (z - least)
    return (lower, upper) if line_is_lower else (upper, lower)


@exact
def reflect_pair(
    rng: Generator, pair: Pair, means: Pair, variances: Pair, r: float, y: float, weight: float
) -> Pair:
    """Reflect the line, and then the plateau. This carries a broad change across the field."""
    value, other = pair
    for f in range(2):
        mean = means[f] + r * (other - means[1 - f])
        image, lost = reflect(value, mean, 1 / (variances[f] * (1 - r**2)), other, y, weight)
        value, other = other, image if lost < 1e-10 or lost < rng.standard_exponential() else value
    return value, other


@exact
def reflect(
    value: float, mean: float, precision: float, other: float, crop_yield: float, weight: float
) -> Pair:
    """The mirror image about the likeliest value, and the log density lost by crossing the join."""

    def cost(x: float) -> float:
        return (precision * (x - mean) ** 2 + weight * (crop_yield - min(x, other)) ** 2) / 2

    below = min((precision * mean + weight * crop_yield) / (precision + weight), other)
    above = max(mean, other)
    image = 2 * (below if cost(below) < cost(above) else above) - value
    return image, cost(image) - cost(value)


@exact
def _if_lower(
    means: Pair, variances: Pair, r: float, crop_yield: float, weight: float
) -> tuple[float, float, float, float, float, float, float]:
    """Suppose that the yield measures the first, so that the gap up to the second is positive.

    Returns the chance of that, up to a constant, as a factor and an exponent; its updated mean and
    variance; its covariance with the gap's z-score; the gap's SD; and the z-score of a zero gap.
    """
    shrink = 1 / (1 + variances[0] * weight)
    mean, variance = crop_yield + (means[0] - crop_yield) * shrink, variances[0] * shrink
    gap_sd = math.sqrt((1 - r) ** 2 * variance + (1 - r**2) * variances[1])
    least = (mean - means[1] - r * (mean - means[0])) / gap_sd
    exponent = -weight * shrink * (crop_yield - means[0]) ** 2 / 2
    if least < 25:
        tail = math.erfc(least / math.sqrt(2))
    else:  # erfc would underflow
        tail, exponent = math.sqrt(2 / math.pi) / (least + 1 / least), exponent - least**2 / 2
    with_gap = (r - 1) * variance / gap_sd
    return tail * math.sqrt(shrink), exponent, mean, variance, with_gap, gap_sd, least


@exact
def _normal_above(rng: Generator, least: float) -> float:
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
