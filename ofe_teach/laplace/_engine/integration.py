"""Choose the values of the hyperparameters to average over, and their weights.

Points are laid out in standardised coordinates z, in which the posterior is roughly a standard
normal: log SDs = mode + axes @ z (Popoff 2014, equation 3.8).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special
from scipy.stats import qmc

from ofe_teach.laplace._engine.cholesky import Array

Evaluate = Callable[[Array], tuple[float, Array]]  # gives the log density and its gradient
Drop = Callable[[Array], float]  # from a point to how far its log density lies below the mode's
_GRID_DROP = 6.0  # The thesis's 2.5 leaves out 8% of a normal posterior in two dimensions.
_CCD_RADIUS = 1.2  # times √dimensions; above 1, so that the centre has a positive weight
_PROBE = 2.4  # SDs from the mode, where a normal has dropped by 2.9
_RIDGE, _THIN_RIDGE = 9.0, 45.0
_SAMPLE = 2048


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


def climb(evaluate: Evaluate, start: Array, ranks: Array) -> None:
    """Run BFGS, with short steps for an SD that governs many values. ``evaluate`` keeps the top."""

    def downhill(position: Array) -> tuple[float, Array]:
        try:
            value, gradient = evaluate(position.copy())
        except np.linalg.LinAlgError:  # a wild step, which the line search then shortens
            return np.inf, np.zeros_like(position)
        return -value, -gradient

    options = {"gtol": 1e-3, "hess_inv0": np.diag(4 / (4 + ranks))}
    optimize.minimize(downhill, start, jac=True, method="BFGS", options=options)


def standardise(evaluate: Evaluate, mode: Array) -> Array:
    """The axes V Λ^½ of the inverse Hessian, after checking that this really is a mode."""
    slope = evaluate(mode)[1]
    hessian = np.array([slope - evaluate(mode + h)[1] for h in 1e-4 * np.eye(len(mode))]) / 1e-4
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    if not curvatures.min() > 0:
        raise Failure("the search for the SDs stopped where the posterior has no peak")
    axes = directions / np.sqrt(curvatures)
    if not np.linalg.norm(slope @ axes) < 0.05:  # the distance still to go, in z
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
    cube = _uniform(dimensions + 1)
    chosen = np.searchsorted(np.cumsum(weights), cube[:, 0]).clip(max=len(steps) - 1)
    centre = weights @ steps
    variance = weights @ (steps - centre) ** 2
    spread = steps[chosen] + cube[:, 1:] - 0.5 - centre
    sample = centre + spread * np.sqrt(variance / (variance + 1 / 12))
    return Design("grid", steps @ cell.T, np.zeros(len(steps)), sample @ cell.T)


def central_composite(drop: Drop, axes: Array, mode: Array, pairs: np.ndarray) -> Design:
    """A centre and one shell of points, which serve only a nearly normal posterior.

    The logarithm of an SD that may be zero has a long left tail, so the design is laid out in cube
    roots: t = 3 (∛(SD / its mode) − 1). The data may see little but the total of a pair of SDs,
    which then lie on an arc. So a pair becomes that total, and the probit of an angle along it.
    """
    first, second = pairs.T
    angle = np.arctan(np.exp(mode[second] - mode[first]))

    def to_logs(t: Array) -> tuple[Array, Array]:
        """Rows of log SDs less the mode, and the logarithm of the Jacobian of that change."""
        logs = 3 * np.log1p(t.clip(min=-2.9) / 3)
        stretch = -logs / 3
        probit = special.ndtri(angle * 2 / np.pi) + t[:, second]
        turned = special.ndtr(probit.clip(-7, 7)) * np.pi / 2
        stretch[:, second] = -(probit**2) / 2 - np.log(np.sin(2 * turned))
        logs[:, second] = logs[:, first] + np.log(np.sin(turned) / np.sin(angle))
        logs[:, first] += np.log(np.cos(turned) / np.cos(angle))
        return logs, stretch.sum(axis=1)

    # The symmetric root keeps each axis near one coordinate, whose skew it can then follow.
    turns, widths, _ = np.linalg.svd(np.linalg.solve(to_logs(1e-6 * np.eye(len(mode)))[0].T, axes))
    root = turns * (1e-6 * widths) @ turns.T
    # A parabola through three points of each axis gives it a new centre and a new width.
    probes, stretch = to_logs(np.vstack([_PROBE * root, -_PROBE * root, 0 * mode]))
    falls = [drop(point) for point in probes[:-1]] - stretch[:-1] + stretch[-1]
    up, down = falls.reshape(2, -1).clip(min=_PROBE**2 / 8)
    curvatures = (up + down) / _PROBE**2
    centre = _PROBE * (down - up) / (down + up) / 2 @ root
    # No shell can follow any other thin, curved ridge. Points that fell off it would lose their
    # weight and spoil the other directions, so the design is held near the mode along it.
    falls = np.minimum(up, down)
    thin = falls > _THIN_RIDGE
    root *= (np.where(thin, 1 / 3, 1) / np.sqrt(curvatures))[:, None]
    z, shares = _shell(len(mode))
    points, stretch = to_logs(centre + z @ root)
    # The shares suit a standard normal, so divide by its density.
    log_areas = np.log(shares) + (z[:, ~thin] ** 2).sum(axis=1) / 2 + stretch
    sample = to_logs(centre + special.ndtri(_uniform(len(mode))) @ root)[0]
    return Design("ccd", points, log_areas, sample, rough=bool(falls.max() > _RIDGE))


def _shell(dimensions: int) -> tuple[Array, Array]:
    """The centre, both ends of each axis and some corners, weighted for a standard normal."""
    ends = np.sqrt(dimensions) * np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    shell = _CCD_RADIUS * np.unique(np.vstack([ends, _corners(dimensions)]), axis=0)
    shares = np.r_[_CCD_RADIUS**2 - 1, np.full(len(shell), 1 / len(shell))] / _CCD_RADIUS**2
    return np.vstack([np.zeros(dimensions), shell]), shares


def _corners(dimensions: int) -> Array:
    """A fractional factorial of ±1 in which any four columns take all their signs equally often."""
    # Columns of a Hadamard matrix, of which no four or fewer cancel under exclusive or.
    chosen = [1, 2, 4, 8, 15, 16, 32, 51, 64, 85, 106, 128, 150, 171, 219][:dimensions]
    return linalg.hadamard(2 ** max(chosen).bit_length())[:, chosen].astype(float)


def _uniform(dimensions: int) -> Array:
    """Evenly spread points of the unit cube, the same on every call."""
    return qmc.Sobol(dimensions, scramble=False).random(_SAMPLE) + 0.5 / _SAMPLE
