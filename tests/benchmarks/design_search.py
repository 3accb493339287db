"""`design.optimise` against a million random layouts and ten starts of plain pairwise exchange.

Name the problems to run, as in `design_search.py exponential 600`, or none for all of them.
"""

import sys
import time
from itertools import combinations, permutations

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from ofe_teach import covariance, design

LEVELS = np.array([20.0, 50, 100, 150])


def plain_scorer(covariances):
    """The log determinant from a fresh Cholesky factor, with none of the package's code."""
    terms = np.vander(LEVELS, 3, increasing=True)
    plots = np.arange(len(covariances[0]))
    table = np.einsum("ak,bk,kij->iajb", terms, terms, covariances)  # Every possible entry of Ω.
    table = table.reshape(4 * len(plots), -1) + np.eye(4 * len(plots))

    def score(levels):
        pick = 4 * plots + levels
        factor = lapack.dpotrf(table.take(pick, 0).take(pick, 1).T, overwrite_a=True)[0]
        white = lapack.dtrtrs(factor, terms[levels], trans=1)[0]
        return np.linalg.slogdet(white.T @ white)[1]

    return score


def plain_exchange(levels, score):
    best, improved = score(levels), True
    while improved:
        improved = False
        for i, j in combinations(range(len(levels)), 2):
            if levels[i] != levels[j]:
                swapped = levels.copy()
                swapped[i], swapped[j] = levels[j], levels[i]
                if (value := score(swapped)) > best + 1e-9:
                    levels, best, improved = swapped, value, True
    return best


def fields(kind, row, col):
    if kind == "exponential":
        points, settings = np.column_stack([row, col]), [(0.1, 4), (0.5, 3), (1, 5)]
        return [sill * covariance.exponential(points, length) for sill, length in settings]
    neighbours = covariance.lattice_neighbours(row, col, "rook" if kind == "car" else "queen")
    precision = covariance.car_precision if kind == "car" else covariance.sar_precision
    settings = [(0.8, 20), (0.9, 10), (0.8, 30)]
    return [covariance.from_precision(precision(neighbours, rho)) / tau for rho, tau in settings]


def timed(*arguments, **options):
    began = time.process_time()
    return design.optimise(*arguments, **options).log_det, time.process_time() - began


def compare(name, kind, inside, replicates):
    covariances, levels = fields(kind, *np.nonzero(inside)), np.repeat(range(4), replicates)
    ours, seconds = np.transpose([timed(LEVELS[levels], covariances, seed=s) for s in (1, 2, 3)])
    score, rng = plain_scorer(covariances), np.random.default_rng(1)
    exchanged = max(plain_exchange(rng.permutation(levels), score) for _ in range(10))
    drawn = max(score(rng.permutation(levels)) for _ in range(1_000_000))
    print(
        f"{name}, {len(levels)} plots: optimise {ours.round(4)} in at most {seconds.max():.1f} s; "
        f"ten exchanges {exchanged:.4f}; a million random {drawn:.4f}",
        flush=True,
    )


def large():
    covariances = fields("exponential", *np.nonzero(np.ones((20, 30))))
    rates, field = np.repeat(LEVELS, 150), design.rectangle(20, 30)
    boards = [design.chequerboard(o, field, s) for o in permutations(LEVELS) for s in (1, 2)]
    for name, join in [("quadratic", None), ("plateau", [95, 105])]:
        ours, seconds = timed(rates, covariances, join=join)
        drawn = design.log_det(design.randomised(rates, 100), covariances, join=join).max()
        tiled = design.log_det(boards, covariances, join=join).max()
        print(
            f"600 plots, {name}: {ours:.4f} in {seconds:.0f} s; 100 random {drawn:.4f}; "
            f"best chequerboard {tiled:.4f}",
            flush=True,
        )


def main():
    row, col = np.indices((9, 9))
    radius = np.hypot(row - 4, col - 4)
    problems = {kind: (kind, np.ones((6, 10)), 15) for kind in ("exponential", "car", "sar")}
    problems["L"] = "exponential", (row < 4) | (col < 5), [25, 8, 11, 17]
    problems["ring"] = "car", (radius > 1) & (radius < 4.5), [7, 21, 24, 12]
    design.optimise([0, 1, 2], [np.eye(3)] * 3)  # Loads or compiles the search.
    for name in sys.argv[1:] or [*problems, "600"]:
        large() if name == "600" else compare(name, *problems[name])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
