"""How sampling works."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint
from ofe_teach.course._exercises._posteriors import (
    agrees,
    draws,
    expect_posterior,
    fitted_to,
    names,
    unmixed,
)
from ofe_teach.course._exercises._reference import Estimate, linear_posterior, mixed_posterior, same


def _trials() -> pd.DataFrame:
    by_trial = datasets.maize_fungicide().data.groupby("trial")
    return by_trial.agg(year=("year", "first"), gain=("gain", "mean"), pairs=("gain", "size"))


def exercise_a(answer: Any) -> str:
    chains = np.asarray(answer if isinstance(answer, np.ndarray | list) else [])
    if chains.ndim != 3 or chains.shape[2] != 2 or len(chains) < 2:
        raise Hint("Pass the array that `run_chains` returns: chains × draws × 2 unknowns.")
    if not np.ptp(chains, axis=1).all():
        raise Hint(
            "A chain never moved. Is the log posterior a finite number at each start, "
            "and is the step of a sensible size?"
        )
    if (chains[..., 1] < 0).any():
        raise Hint("`spread`, the second unknown, went below zero. Return `-np.inf` there.")
    if trouble := unmixed(chains):
        accepted = (np.diff(chains[..., 0]) != 0).mean()
        raise Hint(
            f"{trouble}, with {accepted:.0%} of proposals accepted. "
            f"Try a {'larger' if accepted > 0.35 else 'smaller'} step."
        )

    trials = _trials()
    noise = 9 / np.sqrt(trials["pairs"].to_numpy())

    def posterior(sd: Callable[[float], Any]) -> Estimate:
        """Of the average and the spread, if each trial's mean has an SD of ``sd(spread)``."""
        ones = np.ones(len(trials))
        priors = [stats.halfnorm(scale=10)]
        fit = linear_posterior(trials["gain"], ones, 0, 10, lambda s: ones * sd(s) ** 2, priors)
        return fit.b.beside(fit.parameters)

    mistakes = {
        "That takes all the scatter for real differences. Add each trial's noise, 9²/n.": (
            lambda: posterior(lambda spread: spread)
        ),
        "Variances add, and SDs do not. Add the squares, then take the root.": (
            lambda: posterior(lambda spread: spread + noise)
        ),
        "A mean of n pairs has less noise than one pair. Divide 9² by n.": (
            lambda: posterior(lambda spread: np.hypot(spread, 9))
        ),
        "`logpdf` takes an SD, and not a variance. Take the square root.": (
            lambda: posterior(lambda spread: spread**2 + noise**2)
        ),
    }
    otherwise = (
        "Add the two log priors to the sum of every trial's log likelihood, "
        "and keep the unknowns in the order `[average, spread]`."
    )
    pooled = chains.reshape(-1, 2)
    expect_posterior(pooled, posterior(lambda spread: np.hypot(spread, noise)), mistakes, otherwise)
    return f"Fields' true gains differ with an SD of about {pooled[:, 1].mean():.1f} bu/ac."


def exercise_b(answer: Any) -> str:
    trials = _trials()
    if not fitted_to(answer, trials["gain"]):
        raise Hint("The observed values should be the trials' mean gains, `trials['gain']`.")
    if "sigma_year" in names(answer) and _centred(answer["posterior"], trials["year"].nunique()):
        raise Hint(
            "The years' effects are still centred: what is sampled has `sigma_year` in its prior. "
            "Sample a standard normal for each year, and multiply it by `sigma_year` afterwards."
        )
    sigma_year = draws(answer, "sigma_year")
    diverged = answer["sample_stats"]["diverging"]
    if diverged.mean() > 0.01:
        raise Hint(f"{int(diverged.sum())} draws diverged. Try `target_accept=0.95`.")

    parts = [(same(trials["year"]), 5), (np.eye(len(trials)), 10)]
    right = mixed_posterior(trials["gain"], np.ones(len(trials)), 0, 10, parts).parameters[0]
    mistakes = {
        "`sigma_year` has only its prior. Multiply the standard normals by it, in the mean.": (
            lambda: Estimate(stats.halfnorm(scale=5).mean(), stats.halfnorm(scale=5).std())
        )
    }
    otherwise = (
        "That is a different model. Keep the priors, and let a trial's mean be "
        "`average + (sigma_year * z)[year]`, where `z` has an SD of 1."
    )
    expect_posterior(sigma_year, right, mistakes, otherwise, shift=0.35)
    lower, upper = np.quantile(sigma_year, [0.025, 0.975])
    return f"The SD between years lies between {lower:.1f} and {upper:.1f} bu/ac."


def _centred(posterior: Any, years: int) -> bool:
    """Whether every variable with a value for each year spreads out as ``sigma_year`` grows.

    Standardised effects do not: they are unrelated to their SD, or shrink as it grows.
    """
    sigma_year = posterior["sigma_year"].to_numpy()
    effects = [v.to_numpy() for v in posterior.data_vars.values() if v.shape[2:] == (years,)]
    if sigma_year.ndim != 2 or not effects:
        return False
    spreads = [effect.std(axis=2).ravel() for effect in effects]
    return all(stats.spearmanr(s, sigma_year.ravel()).statistic > 0.2 for s in spreads)


def exercise_c(answer: Any) -> str:
    cells = datasets.las_rosas(2001).data
    strips = cells.groupby(["col", "rate"], as_index=False)["crop_yield"].mean()
    if not fitted_to(answer, strips["crop_yield"]):
        raise Hint("The observed values should be the 18 strips' mean yields.")
    if not {"trend", "gain"} <= set(names(answer)):
        raise Hint("Keep both `trend` and `gain`: the question is about them. What else can go?")

    got_rate = strips[["rate"]].to_numpy() == np.unique(strips["rate"])[1:]
    across = strips["col"] - strips["col"].mean()
    terms = np.column_stack([across, got_rate, np.ones(len(strips))])
    noise = [(np.eye(len(strips)), 5)]
    right = mixed_posterior(strips["crop_yield"], terms, [0] * 6 + [75], 100, noise).b

    # Before the test of convergence, whose advice to take more draws would not help here.
    if answer["posterior"]["trend"].std() > 15 * right.sd[0]:
        raise Hint(
            "The data still cannot pin `trend` down, and more draws will not help. Is it in the "
            "mean? If so, the blocks' levels and the gains can still copy it: one must give way."
        )
    trend = draws(answer, "trend")
    gain = draws(answer, "gain", size=5)
    if trend.std() < right.sd[0] / 1.5:
        raise Hint("Your prior decides `trend`, and hides the ridge. Widen it, and drop a term.")
    # Pooled blocks are a sound repair too. They leave the trend, and so the gains, less certain.
    found = np.column_stack([trend, gain])
    if not agrees(found, Estimate(right.mean[:6], np.maximum(right.sd[:6], found.std(axis=0)))):
        raise Hint("The mean should be one level, plus `got_rate @ gain`, plus `trend * across`.")
    if (gain.std(axis=0) > 4 * right.sd[1:6]).any():
        raise Hint("The data have hardly narrowed `gain`. Is `got_rate @ gain` in the mean?")
    return f"The trend is {trend.mean():.2f} ± {trend.std():.2f} quintal/ha for each strip across."
