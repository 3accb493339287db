"""Three approximations to the density of one combination ``row @ x``, at given hyperparameters."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, stats

from ofe_teach.laplace._engine.cholesky import Array
from ofe_teach.laplace._engine.latent import Approximation, approximate

Density = Callable[[Array], Array]
_MAX_SKEWNESS = 0.99  # No skew-normal distribution passes 0.9953.


def gaussian(at: Approximation, row: Array) -> Density:
    """Read straight from the Gaussian approximation, and so centred on the joint mode."""
    centre, sd, _ = _line(at, row)
    return lambda values: stats.norm.pdf(values, centre, sd)


def simplified(at: Approximation, row: Array) -> Density:
    """A skew-normal, whose mean and skewness come from the likelihood's third derivatives."""
    centre, sd, direction = _line(at, row)
    skewness = at.derivatives[2] @ (at.model.design.matrix @ direction) ** 3
    skewness = np.clip(skewness, -_MAX_SKEWNESS, _MAX_SKEWNESS)
    # With unit variance, a skew-normal's mean lies this far from its location.
    lean = np.cbrt(2 * skewness / (4 - np.pi))
    width = np.sqrt(1 + lean**2)
    shape = lean / np.sqrt(2 / np.pi * width**2 - lean**2)
    location = centre + row @ at.shift - sd * lean
    return lambda values: stats.skewnorm.pdf(values, shape, location, sd * width)


def laplace(at: Approximation, row: Array) -> Density:
    """Hold the combination at each of many values, and approximate all the rest afresh."""
    centre, sd, direction = _line(at, row)
    peak = approximate(at.model, at.log_sds, at.mode, held=row).log_density
    heights = {0.0: 0.0}
    for sign in -1, 1:
        x, distance, height = at.mode, 0.0, 0.0
        while height > max(heights.values()) - 12:
            step = sign * max(0.5, -height / 8)  # longer strides in the tail
            found = approximate(at.model, at.log_sds, x + step * direction, held=row)
            x, distance, height = found.mode, distance + step, found.log_density - peak
            heights[distance] = height
    nodes, logs = np.array(sorted(heights.items())).T
    curve = interpolate.CubicSpline(centre + sd * nodes, logs - logs.max(), extrapolate=False)
    fine = np.linspace(curve.x[0], curve.x[-1], 500)
    area = np.trapezoid(np.exp(curve(fine)), fine)
    return lambda values: np.nan_to_num(np.exp(curve(values))) / area


def _line(at: Approximation, row: Array) -> tuple[float, float, Array]:
    """The combination's mode and SD, and how x moves on average when it rises by one SD."""
    covariances = at.gaussian.solve(row)
    sd = float(np.sqrt(row @ covariances))
    return float(row @ at.mode), sd, covariances / sd


METHODS = {"gaussian": gaussian, "simplified": simplified, "laplace": laplace}
