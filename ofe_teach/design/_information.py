"""Check the layouts and covariances that a user gives, and score how much each layout tells."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofe_teach._checks import finite, flat, positive
from ofe_teach.design import model

Covariances = Sequence[ArrayLike | None] | NDArray[np.float64]
_NUMBERS_AT_ONCE = 100_000  # Ω for a million layouts together would take gigabytes.


class Problem(NamedTuple):
    covariances: NDArray[np.float64]  # coefficient, plot, plot
    noise_variance: float
    joins: list[float | None]  # one for each case that the prior allows; None is the quadratic
    weights: NDArray[np.float64]  # the probability of each case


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
        intercept, the slope and the plateau. A layout needs three distinct rates: for a plateau,
        two below the join and one above.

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


def make_problem(
    rates: NDArray[np.float64],
    covariances: Covariances,
    noise_variance: float,
    join: ArrayLike | None,
) -> Problem:
    """Check that these layouts can be scored, and gather what scoring them needs."""
    matrices = _checked_covariances(covariances)
    plots = matrices.shape[1]
    if rates.shape[-1:] != (plots,):
        given = rates.shape[-1] if rates.ndim else 1
        raise ValueError(
            f"There are {given} rates for {plots} plots. Give one rate for each row of the "
            "covariances, as np.repeat(levels, replicates) does, and flatten a grid with ravel()."
        )
    noise_variance = positive(noise_variance, "noise_variance")
    if (fewest := _count_distinct(rates).min()) < 3:
        raise ValueError(
            f"Three coefficients need at least 3 distinct rates, and a layout has {fewest}. "
            "Add another rate."
        )
    if join is None:
        return Problem(matrices, noise_variance, [None], np.ones(1))
    return Problem(matrices, noise_variance, *_cases(rates, finite(join, "join")))


def _count_distinct(rates: NDArray[np.float64]) -> NDArray[np.int64]:
    return 1 + np.count_nonzero(np.diff(np.sort(rates)), axis=-1)


def _cases(rates: NDArray[np.float64], joins: NDArray[np.float64]) -> tuple[list, np.ndarray]:
    """Join points between the same two rates give the same matrix, so one can stand for all."""
    if joins.ndim > 1:
        raise ValueError("join must be one rate, or a flat list of draws. All plots share it.")
    levels, joins = np.unique(rates), joins.ravel()
    place = np.searchsorted(levels, joins, "left") + np.searchsorted(levels, joins, "right")
    _, first, counts = np.unique(place, return_index=True, return_counts=True)
    for join in joins[first]:
        # All the rates above the join say the same thing, so they count as one.
        capped = np.where(rates > join, levels[-1], rates)
        if (_count_distinct(capped) < 3).any() or (rates.max(axis=-1) < join).any():
            raise ValueError(
                f"With the join point at {join:g}, no layout of these rates can estimate the "
                "plateau model: it needs 2 distinct rates below the join and 1 above. Add a rate "
                "on the side that lacks one, or narrow the prior."
            )
    return joins[first].tolist(), counts / counts.sum()


def _checked_covariances(covariances: Any) -> NDArray[np.float64]:
    listed = isinstance(covariances, list | tuple) or getattr(covariances, "ndim", 0) == 3
    if not listed or len(covariances) != 3:
        raise ValueError(
            "covariances must be a list of three n × n matrices, one for each coefficient. Use "
            "None for a coefficient that does not vary over the field."
        )
    given = {k: finite(c, f"covariances[{k}]") for k, c in enumerate(covariances) if c is not None}
    shapes = [matrix.shape for matrix in given.values()]
    if not shapes:
        raise ValueError("If no coefficient varies, all layouts are alike. Give a covariance.")
    if len(set(shapes)) > 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
        raise ValueError(f"The covariances must be square and of one size, not shapes {shapes}.")

    matrices = np.zeros((3, *shapes[0]))
    for k, matrix in given.items():
        if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise ValueError(
                f"covariances[{k}] is not symmetric, as a positive definite covariance must be. "
                "Build it with ofe_teach.covariance."
            )
        matrices[k] = (matrix + matrix.T) / 2
        smallest, largest = np.linalg.eigvalsh(matrices[k])[[0, -1]]
        if matrix.any() and smallest <= 1e-14 * largest:
            raise ValueError(
                f"covariances[{k}] is not positive definite: its eigenvalues run from "
                f"{smallest:.3g} to {largest:.3g}. Look for a repeated plot or a correlation "
                "beyond ±1. If the field is just very smooth, add a little to the diagonal."
            )
    return matrices
