"""How much a layout can tell us about the field-wide coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofe_teach._checks import finite, flat
from ofe_teach.design import model
from ofe_teach.design._problem import Covariances, Problem, make_problem

_NUMBERS_AT_ONCE = 100_000  # Ω for a million layouts together would take gigabytes.


def information(
    rates: ArrayLike,
    covariances: Covariances,
    noise_variance: float = 1.0,
    *,
    join: float | None = None,
) -> NDArray[np.float64]:
    """The 3 × 3 information matrix XᵀΩ⁻¹X of a layout (Poursina 2022, essays II and III).

    Its inverse is the covariance of the estimated field-wide coefficients.

    Parameters
    ----------
    rates
        One for each of the n plots. Several layouts may be stacked, one a row.
    covariances
        Three n × n matrices: how each coefficient varies over the field, independently of the
        other two. Use None, or zeros, for one that does not vary.
    noise_variance
        Of a plot's yield, given its coefficients.
    join
        None for a quadratic response, whose coefficients multiply 1, rate and rate². For a linear
        plateau, the rate at which the line meets the plateau; the coefficients are then the
        intercept, the slope and the plateau.

    Examples
    --------
    >>> information([0, 1, 2, 3], [np.eye(4), None, None], join=1.5).round(6)
    array([[1. , 0.5, 0. ],
           [0.5, 0.5, 0. ],
           [0. , 0. , 2. ]])
    """
    if np.ndim(join) > 0:  # type: ignore[arg-type]
        raise ValueError("Each join point has its own matrix. Give one, or use design.log_det.")
    layouts = finite(rates, "rates")
    matrices, noise, joins, _ = make_problem(layouts, covariances, noise_variance, join)
    return _in_batches(model.information, layouts, matrices, noise, joins[0])


def log_det(
    rates: ArrayLike,
    covariances: Covariances,
    noise_variance: float = 1.0,
    *,
    join: ArrayLike | None = None,
) -> NDArray[np.float64]:
    """The D criterion, log|XᵀΩ⁻¹X|: one number for each layout, and larger is better.

    The arguments are those of ``information``, except that ``join`` may also be a list of equally
    likely join points, such as draws from a prior. The result is then the mean of their log
    determinants: the pseudo-Bayesian criterion.

    Examples
    --------
    >>> from ofe_teach import kronecker
    >>> soil = [kronecker.ar1_correlation(0.9, 6), None, None]
    >>> log_det([[0, 0, 1, 1, 2, 2], [0, 1, 2, 0, 1, 2]], soil).round(2)
    array([1.08, 1.48])
    """
    layouts = finite(rates, "rates")
    return score(layouts, make_problem(layouts, covariances, noise_variance, join))


def efficiency(
    rates: ArrayLike,
    reference: ArrayLike,
    covariances: Covariances,
    noise_variance: float = 1.0,
    *,
    join: ArrayLike | None = None,
    raw: bool = False,
) -> NDArray[np.float64]:
    """D-efficiency against a reference layout: the cube root of the ratio of determinants.

    At 0.5, two independent trials with this layout tell as much as one with the reference.
    ``raw=True`` gives the ratio itself, which is what Poursina's tables report. The other
    arguments are those of ``log_det``.

    Examples
    --------
    >>> once, twice = [0, 1, 2, 1, 1, 1], [0, 1, 2, 0, 1, 2]
    >>> efficiency(once, twice, [np.eye(6), None, None], raw=True).round(6).item()
    0.5
    """
    ours, theirs = (
        log_det(layouts, covariances, noise_variance, join=join)
        for layouts in (rates, flat(reference, "reference"))
    )
    return np.exp((ours - theirs) / (1 if raw else 3))


def score(layouts: NDArray[np.float64], problem: Problem) -> NDArray[np.float64]:
    return _in_batches(model.criterion, layouts, *problem)


def _in_batches(function: Callable[..., np.ndarray], layouts: np.ndarray, *rest: Any) -> np.ndarray:
    plots = layouts.shape[-1]
    stack = layouts.reshape(-1, plots)
    step = max(1, _NUMBERS_AT_ONCE // plots**2)
    found = np.concatenate(
        [function(stack[k : k + step], *rest) for k in range(0, len(stack), step)]
    )
    return found.reshape(layouts.shape[:-1] + found.shape[1:])[()]  # One score is a plain number.
