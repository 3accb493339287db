"""Check what a user asks to have scored or searched, and gather it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofe_teach._checks import finite, positive

Covariances = Sequence[ArrayLike | None] | NDArray[np.float64]


class Problem(NamedTuple):
    covariances: NDArray[np.float64]  # coefficient, plot, plot
    noise_variance: float
    joins: list[float | None]  # one for each case that the prior allows; None is the quadratic
    weights: NDArray[np.float64]  # the probability of each case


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
