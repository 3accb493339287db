"""Swap the rates of two plots without inverting Ω again.

A swap of plots i and j changes two rows and columns of Ω. With P = Ω⁻¹, let F have four columns:
the unit vectors of the two plots, and their covariances with every plot once they are swapped.
Gaussian elimination on the 7 × 7 matrix

    [F X]ᵀ P [F X], less the swapped plots' own new entries of Ω and of X,

takes the two plots out of the trial with its first two pivots, and puts them back with the next
two. What is left is the new information matrix, whose determinant is the product of the last three
pivots. So trying a swap costs O(n), and making one, a rank-four update, costs O(n²).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ofe_teach._compile import fast
from ofe_teach.design._information import Problem
from ofe_teach.design.model import terms, yield_covariance

NEGLIGIBLE = 1e-9  # A swap that changes less, as of two rates on the plateau, is not worth making.
_Case = tuple[np.ndarray, ...]  # One case's terms, solved and solved_terms; and the covariances.


class State(NamedTuple):
    """The problem, and what a search keeps up to date. From ``weights`` on, axis 0 is the case."""

    covariances: np.ndarray
    noise_variance: float
    rates: np.ndarray
    weights: np.ndarray
    terms: np.ndarray  # Xᵀ
    solved: np.ndarray  # Ψ D P for each coefficient, and then P itself; D is a column of X
    solved_terms: np.ndarray  # each of those, times X
    information: np.ndarray  # XᵀPX


def start(rates: NDArray[np.float64], problem: Problem) -> State:
    """The state of a layout, computed afresh."""
    cases = []
    for join in problem.joins:
        design_matrix = terms(rates, join)
        omega = yield_covariance(design_matrix, problem.covariances, problem.noise_variance)
        precision = np.linalg.inv(omega)
        precision = (precision + precision.T) / 2
        solved = np.stack(
            [*(problem.covariances * design_matrix.T[:, None]) @ precision, precision]
        )
        solved_terms = solved @ design_matrix
        cases.append((design_matrix.T, solved, solved_terms, design_matrix.T @ solved_terms[3]))
    parts = [np.array(part, order="C") for part in zip(*cases, strict=True)]
    return State(problem.covariances, problem.noise_variance, rates.copy(), problem.weights, *parts)


@fast
def exchange(state: State, pairs: np.ndarray, thresholds: np.ndarray, most_swaps: int) -> NDArray:
    """Try each pair in turn, and swap it if the criterion gains more than its threshold.

    Changes ``state`` in place and returns the gains. These are NaN where the two rates were equal,
    and for the pairs that were left once ``most_swaps`` had been made.
    """
    covariances, noise_variance, rates, weights, terms, solved, solved_terms, information = state
    cases = len(weights)
    gains, small = np.full(len(pairs), np.nan), np.empty((cases, 7, 7))
    columns = np.empty((cases, 4, len(rates)))
    for step in range(len(pairs)):
        i, j = pairs[step, 0], pairs[step, 1]
        if rates[i] == rates[j] or most_swaps == 0:
            continue
        gain = 0.0
        for c in range(cases):
            case = terms[c], solved[c], solved_terms[c], covariances
            _border(i, j, case, small[c], columns[c])
            gain += weights[c] * _eliminate(small[c], information[c], noise_variance)
        gains[step] = gain
        if gain > thresholds[step] and abs(gain) > NEGLIGIBLE:
            most_swaps -= 1
            rates[i], rates[j] = rates[j], rates[i]
            for c in range(cases):
                case = terms[c], solved[c], solved_terms[c], covariances
                _swap(i, j, case, small[c], columns[c])
                for k in range(3):
                    for m in range(3):
                        information[c, k, m] = _dot(terms[c, k], solved_terms[c, 3, :, m])
    return gains


@fast
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for m in range(len(first)):
        total += first[m] * second[m]
    return total


@fast
def _border(i: int, j: int, case: _Case, small: np.ndarray, columns: np.ndarray) -> None:
    """Fill the first four rows of ``small`` (upper triangle), and P F's last two ``columns``."""
    terms, solved, solved_terms, covariances = case
    a0, a1, a2 = terms[0, j], terms[1, j], terms[2, j]  # Plot i takes the terms of plot j,
    b0, b1, b2 = terms[0, i], terms[1, i], terms[2, i]  # and j takes those of i.
    ii = ij = jj = 0.0
    for m in range(terms.shape[1]):
        x0, x1, x2 = terms[0, m], terms[1, m], terms[2, m]
        with_i = a0 * x0 * covariances[0, i, m] + a1 * x1 * covariances[1, i, m]
        with_i += a2 * x2 * covariances[2, i, m]
        with_j = b0 * x0 * covariances[0, j, m] + b1 * x1 * covariances[1, j, m]
        with_j += b2 * x2 * covariances[2, j, m]
        solved_i = a0 * solved[0, i, m] + a1 * solved[1, i, m] + a2 * solved[2, i, m]
        solved_j = b0 * solved[0, j, m] + b1 * solved[1, j, m] + b2 * solved[2, j, m]
        columns[2, m], columns[3, m] = solved_i, solved_j
        ii += with_i * solved_i
        ij += with_i * solved_j
        jj += with_j * solved_j
    for k in range(3):
        ii -= terms[k, j] * terms[k, j] * covariances[k, i, i]
        ij -= terms[k, j] * terms[k, i] * covariances[k, i, j]
        jj -= terms[k, i] * terms[k, i] * covariances[k, j, j]
    small[2, 2], small[2, 3], small[3, 3] = ii, ij, jj
    small[0, 0], small[0, 1], small[1, 1] = solved[3, i, i], solved[3, i, j], solved[3, j, j]
    for side in range(2):
        plot, other = (i, j) if side == 0 else (j, i)
        small[side, 2], small[side, 3] = columns[2, plot], columns[3, plot]
        for m in range(3):
            small[side, 4 + m] = solved_terms[3, plot, m]
            small[2 + side, 4 + m] = -terms[m, other]
            for k in range(3):
                small[2 + side, 4 + m] += terms[k, other] * solved_terms[k, plot, m]


@fast
def _eliminate(small: np.ndarray, information: np.ndarray, noise_variance: float) -> float:
    """Finish ``small``, reduce it to a triangle, and return the gain in log determinant."""
    small[2, 2] -= noise_variance
    small[3, 3] -= noise_variance
    for k in range(3):
        for m in range(k, 3):
            small[4 + k, 4 + m] = information[k, m]
    for pivot in range(6):
        scale = 1 / small[pivot, pivot]
        for row in range(pivot + 1, 7):
            factor = small[pivot, row] * scale
            for col in range(row, 7):
                small[row, col] -= factor * small[pivot, col]
    a, b, c = information[0, 0], information[0, 1], information[0, 2]
    d, e, f = information[1, 1], information[1, 2], information[2, 2]
    before = ((a * d - b * b) * (a * f - c * c) - (a * e - b * c) ** 2) / a
    return np.log(small[4, 4] * small[5, 5] * small[6, 6] / before)


@fast
def _swap(i: int, j: int, case: _Case, small: np.ndarray, columns: np.ndarray) -> None:
    """Make the swap that ``_eliminate`` has just scored: P loses y yᵀ / pivot, for four y."""
    terms, solved, solved_terms, covariances = case
    plots = terms.shape[1]
    for m in range(plots):
        columns[0, m], columns[1, m] = solved[3, i, m], solved[3, j, m]
    columns[2, i] -= 1
    columns[3, j] -= 1
    for pivot in range(3):
        for row in range(pivot + 1, 4):
            factor = small[pivot, row] / small[pivot, pivot]
            for m in range(plots):
                columns[row, m] -= factor * columns[pivot, m]

    # The first two y take the plots out, at their old rates; the last two put them back.
    weighted = np.empty((4, plots))
    for k in range(4):
        for y in range(4):
            if k < 3 and y == 2:
                terms[k, i], terms[k, j] = terms[k, j], terms[k, i]
            scale = 1 / small[y, y]
            for m in range(plots):
                weighted[y, m] = scale * columns[y, m] * (terms[k, m] if k < 3 else 1.0)
        for row in range(plots):
            if k < 3:
                w0 = w1 = w2 = w3 = 0.0
                for m in range(plots):
                    entry = covariances[k, row, m]
                    w0, w1 = w0 + entry * weighted[0, m], w1 + entry * weighted[1, m]
                    w2, w3 = w2 + entry * weighted[2, m], w3 + entry * weighted[3, m]
            else:
                w0, w1 = weighted[0, row], weighted[1, row]
                w2, w3 = weighted[2, row], weighted[3, row]
            for m in range(plots):
                solved[k, row, m] -= (
                    w0 * columns[0, m]
                    + w1 * columns[1, m]
                    + w2 * columns[2, m]
                    + w3 * columns[3, m]
                )
    for k in range(4):
        for row in range(plots):
            s0 = s1 = s2 = 0.0
            for m in range(plots):
                entry = solved[k, row, m]
                s0, s1, s2 = (
                    s0 + entry * terms[0, m],
                    s1 + entry * terms[1, m],
                    s2 + entry * terms[2, m],
                )
            solved_terms[k, row, 0], solved_terms[k, row, 1], solved_terms[k, row, 2] = s0, s1, s2
