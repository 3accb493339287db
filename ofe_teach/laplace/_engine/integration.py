"""Choose the values of the hyperparameters to average over, and their weights.

Points are laid out in standardised coordinates z, in which the posterior is roughly a standard
normal: log SDs = mode + axes @ z (Popoff 2014, equation 3.8).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg, optimize, special
from scipy.stats import qmc

from ofe_teach.laplace._engine.cholesky import Array

Drop = Callable[[Array], float]  # from a point to how far its log density lies below the mode's
_GRID_DROP = 6.0  # The thesis's 2.5 leaves out 8% of a normal posterior in two dimensions.
_CCD_RADIUS = 1.2  # times √dimensions; above 1, so that the centre has a positive weight
_CCD_MOVES = 3
_RIDGE, _THIN_RIDGE = 6.0, 30.0
_SAMPLE = 4096


class Failure(Exception):
    """The posterior of the hyperparameters is not one smooth hill that could be explored."""


@dataclass(frozen=True)
class Design:
    """Points as log SDs less the mode. A point's weight is its area times its density."""

    rule: str
    points: Array
    log_areas: Array
    sample: Array  # many equally weighted points, for summaries of the SDs themselves
    rough: bool = False


def climb(evaluate: Callable[[Array], tuple[float, Array]], start: Array) -> None:
    """Run BFGS. ``evaluate`` gives the log density and its gradient, and keeps the best point."""

    def downhill(position: Array) -> tuple[float, Array]:
        try:
            value, gradient = evaluate(position)
        except np.linalg.LinAlgError:  # a wild step, which the line search then shortens
            return np.inf, np.zeros_like(position)
        return -value, -gradient

    optimize.minimize(downhill, start, jac=True, method="BFGS", options={"gtol": 1e-3})


def standardise(evaluate: Callable[[Array], tuple[float, Array]], mode: Array) -> Array:
    """The axes V Λ^½ of the inverse Hessian, after checking that this really is a mode."""
    steps = 0.01 * np.eye(len(mode))
    hessian = np.array([evaluate(mode - h)[1] - evaluate(mode + h)[1] for h in steps]) / 0.02
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    if not curvatures.min() > 0:
        raise Failure("the search for the SDs stopped where the posterior has no peak")
    axes = directions / np.sqrt(curvatures)
    if not np.linalg.norm(evaluate(mode)[1] @ axes) < 0.05:  # the distance still to go, in z
        raise Failure("the search for the SDs stopped short of the peak")
    return axes


def mode_only(axes: Array) -> Design:
    sample = special.ndtri(_uniform(len(axes))) @ axes.T
    return Design("mode", np.zeros((1, len(axes))), np.zeros(1), sample)


def grid(drop: Drop, axes: Array, most: int) -> Design | None:
    """Spread out from the mode while the log density has dropped little. None if over ``most``."""
    dimensions = len(axes)
    cell = axes * min(1.0, (dimensions + 1) / 4)
    moves = np.vstack([np.eye(dimensions, dtype=int), -np.eye(dimensions, dtype=int)])
    queue = [(0,) * dimensions]
    seen, kept = set(queue), {}
    for point in queue:
        if (fall := drop(cell @ point)) < _GRID_DROP:
            kept[point] = fall
            fresh = [near for near in map(tuple, (point + moves).tolist()) if near not in seen]
            seen.update(fresh)
            queue += fresh
        if len(queue) > most:
            return None
    steps, weights = np.array(list(kept)), special.softmax(-np.array(list(kept.values())))

    # Spread each point over its cell, then shrink to take out the variance that this adds.
    uniform = _uniform(dimensions + 1)
    chosen = np.searchsorted(np.cumsum(weights), uniform[:, 0]).clip(max=len(steps) - 1)
    centre = weights @ steps
    variance = weights @ (steps - centre) ** 2
    spread = steps[chosen] + uniform[:, 1:] - 0.5 - centre
    sample = centre + spread * np.sqrt(variance / (variance + 1 / 12))
    return Design("grid", steps @ cell.T, np.zeros(len(steps)), sample @ cell.T)


def central_composite(drop: Drop, axes: Array) -> Design:
    """A centre and one shell of points, moved until it has the posterior's mean and covariance.

    One shell serves only a nearly normal posterior. The logarithm of an SD that may be zero has a
    long left tail, so the design is laid out in cube roots: t = 3 (∛(SD / its mode) − 1).
    """
    z, shares = _shell(len(axes))
    # A normal drops by 2 at two SDs. Far more on both sides means that the axis has left a ridge.
    falls = np.array([min(drop(2 * axis), drop(-2 * axis)) for axis in axes.T])
    narrowed = axes * np.sqrt(2 / falls.clip(min=2))
    # No shell can follow a thin, curved ridge. Points that fell off it would lose their weight and
    # spoil the other directions, so the design is held near the mode along it.
    thin = falls > _THIN_RIDGE
    narrowed[:, thin] /= 3
    along_ridges = np.linalg.inv(narrowed)[thin]
    centre, covariance = np.zeros(len(axes)), narrowed @ narrowed.T

    def to_logs(t: Array) -> Array:
        return 3 * np.log1p(t.clip(min=-2.9) / 3)

    def lay_out() -> tuple[Array, Array]:
        t = centre + z @ _root(covariance)
        # The shares suit a standard normal, so divide by its density. Then change variables.
        log_areas = np.log(shares) + (z**2).sum(axis=1) / 2 - to_logs(t).sum(axis=1) / 3
        log_areas -= ((t @ along_ridges.T) ** 2).sum(axis=1) / 2
        possible = (t > -2.9).all(axis=1)  # An SD is positive.
        return t[possible], log_areas[possible]

    for _ in range(_CCD_MOVES):
        t, log_areas = lay_out()
        weights = special.softmax(log_areas - [drop(point) for point in to_logs(t)])
        centre = weights @ t
        # A little of the old is kept, in case a few points have taken all the weight.
        covariance = 0.9 * (t - centre).T * weights @ (t - centre) + 0.1 * covariance
    t, log_areas = lay_out()
    sample = centre + special.ndtri(_uniform(len(axes))) @ _root(covariance)
    return Design("ccd", to_logs(t), log_areas, to_logs(sample), rough=bool(falls.max() > _RIDGE))


def _root(covariance: Array) -> Array:
    """The symmetric square root, which turns the design as little as possible."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances) @ directions.T


def _shell(dimensions: int) -> tuple[Array, Array]:
    """The centre, both ends of each axis and some corners, weighted for a standard normal."""
    ends = np.sqrt(dimensions) * np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    shell = _CCD_RADIUS * np.unique(np.vstack([ends, _corners(dimensions)]), axis=0)
    shares = np.r_[_CCD_RADIUS**2 - 1, np.full(len(shell), 1 / len(shell))] / _CCD_RADIUS**2
    return np.vstack([np.zeros(dimensions), shell]), shares


def _corners(dimensions: int) -> Array:
    """A fractional factorial of ±1 in which any four columns take all their signs equally often."""
    # Columns of a Hadamard matrix multiply as their numbers combine by exclusive or.
    chosen: list[int] = []
    while len(chosen) < dimensions:
        taken = {a ^ b ^ c for a, b, c in combinations([0, 0, *chosen], 3)}
        chosen.append(min(set(range(1, len(taken) + 2)) - taken))
    return linalg.hadamard(2 ** max(chosen).bit_length())[:, chosen].astype(float)


def _uniform(dimensions: int) -> Array:
    """Evenly spread points of the unit cube, the same on every call."""
    return qmc.Sobol(dimensions, scramble=False).random(_SAMPLE) + 0.5 / _SAMPLE
