"""What a trial must show before its advice is taken: what is measured, needed, and the remedy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree

from ofe_teach._tried import find_plots
from ofe_teach.fields import Trial
from ofe_teach.own_field._fit import Fit
from ofe_teach.own_field._layout import find_bands, find_strips
from ofe_teach.own_field._site import LEAST_YIELDS

_FOLDS = 5
_NEAR = 100  # metres
_REPLICATED = 1.5  # plots, counted by size
_TOLERATED_MISS = 0.1  # of the whole response
_CLEAR = 2.5  # standard errors
_LEAST_BAND = 5  # cells


@dataclass(frozen=True)
class _Check:
    name: str
    needed: float
    remedy: str
    at_most: bool = False


ANY_ADVICE = {
    "cells": _Check(
        "Cells with a yield",
        LEAST_YIELDS,
        "There are too few cells with differing yields, in two or more rows and columns, to fit a "
        "curve. Check the yield's column, or use smaller cells.",
    ),
    "rates": _Check(
        "Clearly different rates",
        3,
        "A curve needs three or more clearly different rates. Check what cleaning took, and the "
        "rate's column. Two rates, or named treatments, call for a comparison (own_field.compare).",
    ),
    "replicated": _Check(
        "Rates that are replicated",
        2,
        "The rates are not replicated, so a rate cannot be told from the ground that it fell on. "
        "Next time, put each rate in several separate plots or strips.",
    ),
    "confounded": _Check(
        "Things confounded with the rate",
        0,
        "Something else changed with the rate, and may be the cause of any difference. Next time, "
        "spread every rate over each machine, day and variety.",
        at_most=True,
    ),
    "used": _Check(
        "Points with a rate that were used (%)",
        25,
        "Too many points were lost. See which rule took them, and try narrower margins.",
    ),
    "usual": _Check(
        "Usual rate beyond those tested (% of their range)",
        50,
        "The trial came nowhere near the usual rate, so it cannot say what a change would gain. "
        "Check that both are in one unit, and include the usual rate next time.",
        at_most=True,
    ),
    "converged": _Check(
        "The fit converged",
        1,
        "The fit did not settle. Look at a map of the yields for something that no soil would do.",
    ),
    "covered": _Check(
        "Hidden yields in their 90% intervals (%)",
        70,
        "The model is surer than it should be. Look at a map of the yields for something that it "
        "does not know about, such as lodging, hail or a second variety.",
    ),
    "misfit": _Check(
        "Worst residual by rate, less 10% of the response (SEs)",
        3,
        "The yields at one rate do not lie on the curve through the others. Check what was really "
        "applied there, before trusting any of the curve.",
        at_most=True,
    ),
}
A_MAP = {
    "mixed": _Check(
        f"Cells within {_NEAR} m of low, middle and high rates (%)",
        70,
        "Much of the field had no comparison of rates nearby. For a map, mix rates over it all.",
    ),
    "lead": _Check(
        "Lead of the map in hidden strips (SEs)",
        0.5,
        "We hid some strips and predicted their yields. Letting the response differ from place to "
        "place did not clearly help, so the map's pattern may be noise.",
    ),
    "pays": _Check(
        "Chance that the map earns its fee (%)",
        80,
        "The map cannot be relied on to earn more than one rate would, after its fee.",
    ),
}


def tabulate(found: dict[str, float]) -> pd.DataFrame:
    """A row for each check that was made. A value that could not be measured fails."""
    rows = {}
    for key, check in (ANY_ADVICE | A_MAP).items():
        if key in found:
            value = float(found[key])
            rows[key] = {
                "check": check.name,
                "for": "a map" if key in A_MAP else "any advice",
                "found": value,
                "needed": f"{'≤' if check.at_most else '≥'} {check.needed:g}",
                "passed": value <= check.needed if check.at_most else value >= check.needed,
                "remedy": check.remedy,
            }
    return pd.DataFrame.from_dict(rows, "index")


def count_rates(by_rate: pd.DataFrame) -> dict[str, float]:
    if len(by_rate) < 2:  # There is nothing to replicate.
        return {"rates": len(by_rate)}
    return {"rates": len(by_rate), "replicated": (by_rate["plots"] >= _REPLICATED).sum()}


def share_used(trial: Trial) -> float:
    seen = trial.data.dropna(subset="crop_yield")
    used = seen["points"].sum() if "points" in seen else len(seen)
    lost = len(trial.dropped.dropna(subset=["crop_yield", "rate"]))
    return 100 * used / max(used + lost, 1)


def share_mixed(trial: Trial) -> float:
    """A cell can learn its own curve only if low, middle and high rates were all tried near it."""
    seen = trial.data.dropna(subset="crop_yield")
    thirds = [part[["x", "y"]] for _, part in seen.groupby(pd.cut(seen["rate"], 3, labels=False))]
    nearest = [KDTree(third).query(trial.data[["x", "y"]])[0] for third in thirds]
    return 100 * np.mean(np.max(nearest, axis=0) <= _NEAR) * (len(thirds) == 3)


def hide_strips(fit: Fit) -> pd.DataFrame:
    """Predict each strip from a fit without it: a row for each cell that has a yield."""
    cells = fit.trial.data.dropna(subset="crop_yield")
    strip = find_strips(cells)
    # Dealt out in order of rate, so that no fold takes every strip of one rate.
    fold = cells["rate"].groupby(strip).mean().rank(method="first").to_numpy()[strip] % _FOLDS
    evidence = fit.models["log_evidence"].fillna(-np.inf).to_numpy()
    ranked = [fit._solutions[k] for k in np.argsort(-evidence)]

    predicted = {}
    for varies in False, True:
        best = next(solution for solution in ranked if solution.varies == varies)
        parts = []
        for number in np.unique(fold):
            hidden = cells.index[fold == number]
            refitted = best.hiding(fit.trial.data.index.isin(hidden)).predict([0.05, 0.95])
            parts.append(refitted.loc[hidden, ["mean", "5%", "95%"]])
        predicted[varies] = best.site.centre + best.site.spread * pd.concat(parts)

    table = cells[["rate", "crop_yield"]].assign(strip=strip, plot=find_plots(cells))
    table[["predicted", "lower", "upper"]] = predicted[ranked[0].varies]
    return table.assign(one_curve=predicted[False]["mean"], own_curves=predicted[True]["mean"])


def residuals_by_rate(hidden: pd.DataFrame) -> pd.DataFrame:
    """The mean error of prediction in each band of rates, with a standard error.

    Cells of one plot share their luck, so the error comes from the scatter of whole plots.
    """
    error = hidden["crop_yield"] - hidden["predicted"]
    band = find_bands(hidden["rate"].to_numpy())
    plots = error.groupby([band, hidden["plot"], hidden["strip"]]).agg(["mean", "size"])
    mean = error.groupby(band).mean()
    scatter = plots["mean"].sub(mean, level=0) ** 2
    variance = np.average(scatter, weights=plots["size"]) * len(plots)
    variance /= max(len(plots) - len(mean), 1)
    sizes = plots["size"].groupby(level=0)
    count = sizes.sum() ** 2 / sizes.agg(lambda size: (size**2).sum())
    # A scatter from few plots is itself unsure. Widen it by as much as Student's t would.
    unsure = stats.t.isf(stats.norm.sf(_CLEAR), max(len(plots) - len(mean), 1)) / _CLEAR
    return pd.DataFrame({"residual": mean, "se": unsure * np.sqrt(variance / count)})


def _judged(by_rate: pd.DataFrame) -> pd.DataFrame:
    return by_rate[by_rate["cells"] >= min(_LEAST_BAND, by_rate["cells"].max())]


def describe_misses(by_rate: pd.DataFrame) -> list[str]:
    """A sentence on the worst residual, if it is clear, though too small to fail the check."""
    judged = _judged(by_rate)
    size = judged["residual"].abs()
    worst = judged.loc[(size - _CLEAR * judged["se"]).idxmax()]
    miss = abs(worst["residual"])
    if miss <= max(_CLEAR * worst["se"], 0.002 * abs(worst["crop_yield"])):
        return []
    side = "above" if worst["residual"] > 0 else "below"
    return [
        f"Yields at rates near {worst['rate']:.3g} lie {miss:.2g} {side} the curve, which is more "
        "than luck. Check what was applied there, and at the rates beside it."
    ]


def judge_hidden(hidden: pd.DataFrame, by_rate: pd.DataFrame, response: float) -> dict[str, float]:
    """Coverage, misfit and the map's lead. ``response`` is the span of the field's mean curve."""
    observed = hidden["crop_yield"]
    tiny = 1e-3 * observed.std()  # Keeps the errors of noiseless yields from passing for evidence.
    judged = _judged(by_rate)
    excess = (judged["residual"].abs() - _TOLERATED_MISS * response).clip(lower=0)
    saved = (observed - hidden["one_curve"]) ** 2 - (observed - hidden["own_curves"]) ** 2
    by_strip = saved.groupby(hidden["strip"]).sum()
    return {
        "covered": 100 * observed.between(hidden["lower"], hidden["upper"]).mean(),
        "misfit": (excess / (judged["se"] + tiny)).max(),
        "lead": by_strip.mean() / (by_strip.sem() + tiny**2),
    }
