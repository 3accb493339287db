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

from ofe_teach.laplace._cholesky import Array

_GRID_DROP = 6.0  # The thesis's 2.5 leaves out 8% of a normal posterior in two dimensions.
_CCD_RADIUS = 1.1  # times √dimensions; above 1, so that the centre has a positive weight
_SAMPLE = 4096


class Failure(Exception):
    """The posterior of the hyperparameters is not one smooth hill that could be explored."""


@dataclass(frozen=True)
class Design:
    z: Array  # points × dimensions, the mode first
    weights: Array
    sample: Array  # equally weighted values of z, for summaries of the hyperparameters


def find_mode(evaluate: Callable[[Array], tuple[float, Array]], start: Array) -> Array:
    """Climb by BFGS. ``evaluate`` gives the log density and its gradient."""

    def downhill(position: Array) -> tuple[float, Array]:
        try:
            value, gradient = evaluate(position)
        except np.linalg.LinAlgError:  # a wild step, which the line search then shortens
            return np.inf, np.zeros_like(position)
        return -value, -gradient

    return optimize.minimize(downhill, start, jac=True, method="BFGS", options={"gtol": 1e-3}).x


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


def mode_only(dimensions: int) -> Design:
    return Design(np.zeros((1, dimensions)), np.ones(1), special.ndtri(_uniform(dimensions)))


def grid(drop: Callable[[Array], float], dimensions: int, most: int) -> Design | None:
    """Spread out from the mode while the log density has dropped little. None if over ``most``."""
    step = min(1.0, (dimensions + 1) / 4)
    moves = np.vstack([np.eye(dimensions, dtype=int), -np.eye(dimensions, dtype=int)])
    queue = [(0,) * dimensions]
    seen, kept = set(queue), {}
    for point in queue:
        if (fall := drop(step * np.array(point))) < _GRID_DROP:
            kept[point] = fall
            fresh = [near for near in map(tuple, (point + moves).tolist()) if near not in seen]
            seen.update(fresh)
            queue += fresh
        if len(queue) > most:
            return None
    z, weights = step * np.array(list(kept)), special.softmax(-np.array(list(kept.values())))

    # Spread each point over its cell, then shrink to take out the variance that this adds.
    uniform = _uniform(dimensions + 1)
    chosen = np.searchsorted(np.cumsum(weights), uniform[:, 0]).clip(max=len(z) - 1)
    centre = weights @ z
    variance = weights @ (z - centre) ** 2
    spread = z[chosen] + step * (uniform[:, 1:] - 0.5) - centre
    return Design(z, weights, centre + spread * np.sqrt(variance / (variance + step**2 / 12)))


def central_composite(drop: Callable[[Array], float], dimensions: int) -> Design:
    """The mode, and a shell of points: two on each axis, and a balanced share of the corners."""
    identity = np.eye(dimensions)
    # A skewed posterior is wider on one side. A normal one drops by 2 at two SDs.
    falls = np.array([[drop(2 * sign * axis) for axis in identity] for sign in (-1, 1)])
    left, right = np.sqrt(2 / falls.clip(min=0.1))

    ends = np.sqrt(dimensions) * np.vstack([identity, -identity])
    shell = _CCD_RADIUS * np.unique(np.vstack([ends, _corners(dimensions)]), axis=0)
    plain = np.vstack([np.zeros(dimensions), shell])
    stretch = np.select([plain < 0, plain > 0], [left, right], (left + right) / 2)
    z = plain * stretch
    # These shares give a standard normal its variance. The rest corrects for not being one.
    shares = np.r_[_CCD_RADIUS**2 - 1, np.full(len(shell), 1 / len(shell))]
    excess = (plain**2).sum(axis=1) / 2 - np.array([drop(point) for point in z])
    weights = special.softmax(np.log(shares * stretch.prod(axis=1)) + excess)

    uniform, below = _uniform(dimensions), left / (left + right)
    lower = left * special.ndtri(np.minimum(uniform / below, 1) / 2)
    upper = -right * special.ndtri(np.minimum((1 - uniform) / (1 - below), 1) / 2)
    return Design(z, weights, lower + upper)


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
    if not dimensions:
        return np.empty((_SAMPLE, 0))
    return qmc.Sobol(dimensions, scramble=False).random(_SAMPLE) + 0.5 / _SAMPLE
