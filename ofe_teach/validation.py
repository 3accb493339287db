"""Hide some yields from a model, to see how well it predicts them.

Lesson 05 teaches the idea, and lessons 08 and 12 use these functions.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import logsumexp

from ofe_teach import _results
from ofe_teach._checks import check_trial
from ofe_teach.fields import Trial

__all__ = ["folds", "hold_out", "score"]


def folds(
    trial: Trial, k: int = 5, *, block: tuple[int, int] = (1, 1), seed: int = 1
) -> NDArray[np.int64]:
    """Deal the cells out at random into ``k`` folds, numbered from 0.

    Parameters
    ----------
    block
        Rows and columns of the patches that stay together. The default deals single cells;
        ``(trial.shape[0], 1)`` deals whole strips.

    Returns
    -------
    numpy.ndarray
        The fold of each cell of ``trial.data``, or −1 for a cell with no yield.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> np.bincount(folds(simulate.svc_trial(12, 6), k=3, block=(4, 3))).tolist()
    [24, 24, 24]
    """
    check_trial(trial)
    if np.shape(block) != (2,) or not all(isinstance(n, int | np.integer) and n > 0 for n in block):
        raise ValueError(f"block is (rows, columns), two positive whole numbers, not {block!r}.")
    seen = trial.data["crop_yield"].notna().to_numpy()
    if tuple(block) == (1, 1):  # needs no lattice
        patch = np.arange(seen.sum())
    else:
        corners = np.column_stack(trial.positions)[seen] // block
        patch = np.unique(corners, axis=0, return_inverse=True)[1]
    count = len(np.unique(patch))
    if not isinstance(k, int | np.integer) or not 2 <= k <= count:
        raise ValueError(
            f"k must be a whole number from 2 to the number of blocks with a yield, {count}; got "
            f"{k!r}. Use fewer folds or smaller blocks."
        )
    fold = np.full(len(seen), -1)
    fold[seen] = (np.random.default_rng(seed).permutation(count) % k)[patch]
    return fold


def hold_out(trial: Trial, hidden: ArrayLike) -> Trial:
    """A copy of the trial with no yield where ``hidden`` is True. Models predict those cells.

    Parameters
    ----------
    hidden
        One True or False for each cell of ``trial.data``, such as ``folds(trial) == 0``.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> trial = simulate.svc_trial(10, 6)
    >>> hold_out(trial, folds(trial) == 0).data["crop_yield"].count().item()
    48
    """
    check_trial(trial)
    mask = np.asarray(hidden)
    if mask.dtype != bool or mask.shape != (len(trial.data),):
        raise ValueError(
            f"hidden needs one True or False for each of the {len(trial.data)} cells, such as "
            "folds(trial) == 0."
        )
    return replace(trial, data=trial.data.assign(crop_yield=trial.data["crop_yield"].mask(mask)))


def score(fit: _results.ResponseFit, trial: Trial) -> pd.DataFrame:
    """How well a fit to ``hold_out(trial, ...)`` predicts the yields that were hidden from it.

    Parameters
    ----------
    fit
        From ``own_field.fit``, ``svc.fit``, ``plateau.fit`` or ``gwr.fit``. GWR has no draws, so
        its prediction is a normal whose variance is the noise's plus that of the fitted yield.
    trial
        The whole trial, with the yields that were hidden.

    Returns
    -------
    pandas.DataFrame
        One row for each hidden cell, under its label in ``trial.data``: ``crop_yield``,
        ``predicted``, ``log_density`` (its term of the elpd) and ``pit`` (the predicted chance of
        a lower yield).
    """
    has_draws = hasattr(fit, "idata")
    _results.check_response(fit, "fitted", *([] if has_draws else ["covariance", "sigma_e"]))
    check_trial(trial)
    given = fit.trial.data
    full = trial.data
    same = ["x", "y", "rate"]
    shown = given["crop_yield"].notna()
    if not (given[same].equals(full[same]) and given[shown].equals(full[shown])):
        raise ValueError("The fit is of other cells. Fit hold_out(trial, ...) of this same trial.")
    hidden = np.flatnonzero(~shown & full["crop_yield"].notna())
    if not hidden.size:
        raise ValueError("No yield was hidden. Fit hold_out(trial, ...), and pass the whole trial.")

    crop_yield = full["crop_yield"].to_numpy()[hidden]
    mean = fit.fitted().to_numpy()[..., hidden]
    if has_draws:
        errors = _results.error_distribution(fit)
    else:
        mean = mean[None, None]  # As one chain of one draw.
        errors = _least_squares_errors(fit, hidden)
    draws = mean.shape[0] * mean.shape[1]
    scores = {
        "crop_yield": crop_yield,
        "predicted": mean.mean(axis=(0, 1), dtype=float),
        "log_density": logsumexp(errors.logpdf(crop_yield - mean), axis=(0, 1)) - np.log(draws),
        "pit": errors.cdf(crop_yield - mean).mean(axis=(0, 1)),
    }
    return pd.DataFrame(scores, index=hidden)


def _least_squares_errors(fit: Any, cells: np.ndarray) -> Any:
    """The distribution of a new yield about each of these cells' fitted quadratics."""
    powers = np.vander(fit.trial.data["rate"].to_numpy()[cells], 3, increasing=True)
    of_curve = np.einsum("ci,cij,cj->c", powers, fit.covariance[cells], powers)
    return stats.norm(scale=np.sqrt(fit.sigma_e**2 + of_curve))
