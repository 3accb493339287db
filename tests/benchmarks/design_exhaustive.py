"""Score all 63,063,000 layouts of four rates on 4 × 4 plots, and compare with `design.optimise`.

The enumeration shares no code with the package: it extends a Cholesky factor plot by plot. The
square's eight symmetries leave the score unchanged, so of the corner patterns that they turn into
each other it visits one, and counts it that many times.
"""

import time
from collections import Counter
from itertools import product

import numba
import numpy as np

from ofe_teach import covariance, design

LEVELS = np.array([20.0, 50, 100, 150])
CORNERS_FIRST = np.array([0, 3, 15, 12, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 13, 14])
SEEDS = 20
BINS = 10_000
ESSAY_DRAWS = 6_000_000


@numba.njit(fastmath=True)
def enumerate_layouts(corners, terms, covariances, reference):
    """The best log det with these corners, and a histogram of the raw ratios to `reference`."""
    cases = len(terms)
    factor, white = np.zeros((cases, 16, 16)), np.zeros((cases, 16, 3))
    sums = np.zeros((cases, 17, 3, 3))
    level, left = np.full(16, -1), np.full(4, 4)
    counts, best, plot = np.zeros(BINS), -np.inf, 0
    while plot >= 0:
        if level[plot] >= 0:
            left[level[plot]] += 1
        now = level[plot] + 1
        while now < 4 and (left[now] == 0 or (plot < 4 and now != corners[plot])):
            now += 1
        if now == 4:
            level[plot] = -1
            plot -= 1
            continue
        level[plot] = now
        left[now] -= 1
        for c in range(cases):
            for j in range(plot + 1):
                entry = 1.0 if j == plot else 0.0
                for k in range(3):
                    entry += terms[c, now, k] * terms[c, level[j], k] * covariances[k, plot, j]
                for m in range(j):
                    entry -= factor[c, plot, m] * factor[c, j, m]
                factor[c, plot, j] = np.sqrt(entry) if j == plot else entry / factor[c, j, j]
            for k in range(3):
                entry = terms[c, now, k]
                for m in range(plot):
                    entry -= factor[c, plot, m] * white[c, m, k]
                white[c, plot, k] = entry / factor[c, plot, plot]
                for m in range(k + 1):
                    added = white[c, plot, k] * white[c, plot, m]
                    sums[c, plot + 1, k, m] = sums[c, plot, k, m] + added
        if plot < 15:
            plot += 1
            continue
        value = 0.0
        for c in range(cases):
            a, b, d = sums[c, 16, 0, 0], sums[c, 16, 1, 0], sums[c, 16, 1, 1]
            e, f, g = sums[c, 16, 2, 0], sums[c, 16, 2, 1], sums[c, 16, 2, 2]
            value += np.log(a * (d * g - f * f) - b * (b * g - e * f) + e * (b * f - d * e)) / cases
        best = max(best, value)
        counts[min(int(BINS * np.exp(value - reference)), BINS - 1)] += 1
    return best, counts


def corner_patterns():
    def images(corners):
        return [turned[k:] + turned[:k] for turned in (corners, corners[::-1]) for k in range(4)]

    return Counter(min(images(corners)) for corners in product(range(4), repeat=4))


def problems():
    field = design.rectangle(4, 4)
    points = field.data[["x", "y"]]
    rook, queen = (covariance.lattice_neighbours(*field.positions, k) for k in ("rook", "queen"))

    def exponential(*lengths):
        sills = zip((0.1, 0.5, 1), lengths, strict=True)
        return [sill * covariance.exponential(points, length) for sill, length in sills]

    def autoregressive(precision, neighbours, scales):
        fields = [covariance.from_precision(precision(neighbours, rho)) for rho in (0.8, 0.9, 0.8)]
        return np.array(fields) * np.reshape(scales, (3, 1, 1))

    tau = np.array([20, 10, 30])
    car = autoregressive(covariance.car_precision, rook, 1 / tau)
    yield "Quadratic, exponential", exponential(4, 3, 5), None
    yield "Quadratic, CAR", car, None
    yield "Quadratic, SAR", autoregressive(covariance.sar_precision, queen, 1 / tau), None
    intercept = autoregressive(covariance.sar_precision, rook, [1 / 20, 0, 0])
    yield "Quadratic, SAR intercept only", intercept, None
    yield "Plateau, exponential", exponential(4, 3, 10), [95, 105]
    yield "Plateau, SAR", autoregressive(covariance.sar_precision, queen, tau), [95, 105]


def main():
    rates = np.repeat(LEVELS, 4)
    began = time.process_time()
    design.optimise(rates, [np.eye(16)] * 3)
    print(f"First call, which loads or compiles the search: {time.process_time() - began:.2f} s")
    for name, covariances, joins in problems():
        found, seconds = [], []
        for seed in range(1, SEEDS + 1):
            began = time.process_time()
            found.append(design.optimise(rates, covariances, seed=seed, join=joins).log_det)
            seconds.append(time.process_time() - began)

        terms = [[(1, n, n * n) for n in LEVELS]]
        if joins:
            terms = [[(1, n, 0) if n < join else (0, 0, 1) for n in LEVELS] for join in joins]
        ordered = np.array([c[np.ix_(CORNERS_FIRST, CORNERS_FIRST)] for c in covariances])
        inputs = np.array(terms, dtype=float), ordered, max(found)
        began, patterns = time.process_time(), corner_patterns()
        bests, counts = zip(
            *(enumerate_layouts(np.array(p), *inputs) for p in patterns), strict=True
        )
        best, counts = max(bests), np.array(list(patterns.values())) @ np.array(counts)
        all_below = (counts.cumsum() / counts.sum()) ** ESSAY_DRAWS
        print(
            f"{name}: {counts.sum():,.0f} layouts in {time.process_time() - began:.0f} s, best "
            f"{best:.5f}, {counts[BINS * 95 // 100 :].sum():,.0f} with 95% of its determinant\n"
            f"  the best of {ESSAY_DRAWS:,} random layouts averages {1 - all_below.mean():.1%}\n"
            f"  optimise reached it from {np.isclose(found, best, 0, 1e-8).sum()} of {SEEDS} "
            f"seeds, in at most {max(seconds):.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
