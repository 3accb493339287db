"""Search for the layout with the largest determinant, by annealed pairwise exchange."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from ofe_teach._checks import at_most, flat, positive
from ofe_teach._messages import ProgressLine
from ofe_teach.design._engine.exchange import NEGLIGIBLE, exchange, start
from ofe_teach.design._information import Covariances, Problem, make_problem, score

_MAX_PLOTS = 1_000
_MAX_NUMBERS = 25_000_000  # In the state of the search, which is 4 n² for each case.
_MOST_TRIES = 5_000_000
_TRIES_A_STAGE = 100_000
# Temperatures, as shares of the typical loss from one swap in a good layout.
_HOT, _COLD = 0.15, 0.02


@dataclass(frozen=True, eq=False)
class Layout:
    """The best layout that a search found, as ``design.optimise`` returns it.

    Attributes
    ----------
    rates
        One for each plot, as ``design.write`` takes them.
    log_det
        Their score, by ``design.log_det``.
    """

    rates: NDArray[np.float64]
    log_det: float


def optimise(
    rates: ArrayLike,
    covariances: Covariances,
    noise_variance: float = 1.0,
    seed: int = 1,
    *,
    join: ArrayLike | None = None,
    effort: float = 1.0,
) -> Layout:
    """Rearrange the rates among the plots to make ``design.log_det`` as large as possible.

    The field may have any shape, and the rates any replication. No swap of two plots improves the
    result, and it is never worse than the order given, but it is not proved to be the best.

    Parameters
    ----------
    rates
        One for each of the n plots, in any order. At most 1,000 plots.
    covariances
        Three n × n matrices: how each coefficient varies over the field. Use None for one that
        does not vary.
    noise_variance
        Of a plot's yield, given its coefficients.
    join
        None for a quadratic response. For a linear plateau, the rate at which the line meets the
        plateau (a locally optimal design), or draws from its prior (a pseudo-Bayesian design).
    effort
        Multiplies the number of swaps tried. The search counts swaps and not seconds, so a slow
        computer finds as good a layout as a fast one.

    Examples
    --------
    >>> from ofe_teach import kronecker
    >>> soil = [kronecker.ar1_correlation(0.9, 6), None, None]
    >>> best = optimise([0, 0, 1, 1, 2, 2], soil)
    >>> round(best.log_det, 2), bool(np.diff(best.rates).all())  # No two neighbours are alike.
    (1.48, True)
    """
    given = flat(rates, "rates")
    remedy = "Use larger plots (design.merge_cells), or lay out the field in parts."
    at_most(len(given), _MAX_PLOTS, "plots", remedy)
    effort = positive(effort, "effort")
    with threadpool_limits(1):
        problem = make_problem(given, covariances, noise_variance, join)
        if 4 * len(problem.joins) * len(given) ** 2 > _MAX_NUMBERS:
            raise ValueError(
                f"The join points fall in {len(problem.joins)} different places among the rates, "
                f"too many for {len(given)} plots. Give fewer join points, or fewer distinct rates."
            )
        return _search(given, problem, effort, np.random.default_rng(seed))


def _search(given: np.ndarray, problem: Problem, effort: float, rng: np.random.Generator) -> Layout:
    plots = len(given)
    tries = effort * min(250 * plots**3, _MOST_TRIES) / len(problem.joins)
    # Many short runs on a small field, whose best layout may be a needle; one long on a large.
    runs = max(1, round(tries / (1.5 * plots**3)))
    stages = max(1, round(tries / runs / max(_TRIES_A_STAGE, 2 * plots**2)))
    size = int(tries / runs / stages) + 1
    most_swaps = 600 * size // plots**2 + 1  # A swap costs O(n²), so a large field can afford few.
    pairs, progress = np.column_stack(np.triu_indices(plots, 1)), ProgressLine(quiet=1)
    best, losses = _climb(rng.permutation(given), problem, pairs, rng)
    if score(given, problem) > best.log_det:
        best, losses = _climb(given, problem, pairs, rng)
    typical_loss = np.median(losses) if losses.size else 0.0
    bounds = np.geomspace(_HOT, _COLD, stages + 1)
    for run in range(runs):
        rates = rng.permutation(given) if run else best.rates
        for stage in range(stages):
            state = start(rates, problem)  # Afresh, so that rounding errors cannot build up.
            # Metropolis's rule: take every gain, and a loss with chance exp(-loss / temperature).
            temperature = typical_loss * np.linspace(bounds[stage], bounds[stage + 1], size)
            thresholds = -temperature * rng.exponential(size=size)
            exchange(state, rng.choice(pairs, size), thresholds, most_swaps)
            rates = state.rates
            done = (run * stages + stage + 1) / (runs * stages + 1)
            progress.show(f"Searching layouts of {plots} plots: {done:.0%}")
        found = _climb(rates, problem, pairs, rng)[0]
        if found.log_det > best.log_det + NEGLIGIBLE:
            best = found
    progress.show(f"Searching layouts of {plots} plots: 100%", last=True)
    return best


def _climb(
    rates: np.ndarray, problem: Problem, pairs: np.ndarray, rng: np.random.Generator
) -> tuple[Layout, np.ndarray]:
    """Make every swap that helps until none does. Also returns what the others would lose."""
    best = Layout(rates.copy(), float(score(rates, problem)))
    while True:
        state = start(best.rates, problem)
        gains = exchange(state, rng.permutation(pairs), np.zeros(len(pairs)), len(pairs))
        # The plain formula has the last word, so rounding in the updates can never mislead.
        reached = float(score(state.rates, problem))
        if not reached > best.log_det:
            return best, -gains[gains < -NEGLIGIBLE]
        best = Layout(state.rates, reached)
