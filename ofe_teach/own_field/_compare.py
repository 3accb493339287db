"""Named treatments against a control, with the strip as the unit."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats
from scipy.spatial import distance

from ofe_teach._checks import check_trial
from ofe_teach._messages import notify, some
from ofe_teach.fields import Trial
from ofe_teach.own_field._layout import find_bands
from ofe_teach.own_field._site import other_terms
from ofe_teach.own_field._units import find_units

_MOST_TREATMENTS = 100
_MOST_UNITS = 3000
_TREND_SHARES = ((np.arange(40) + 0.5) / 40) ** 2  # equally likely beforehand


def compare(trial: Trial, control: Hashable) -> pd.DataFrame:
    """What each treatment added to the yield, over the control.

    The points of one strip or plot share their luck, so each strip counts once, by its mean yield.
    Those means are the treatment's effect, plus a trend that wanders from strip to strip like a
    random walk, plus a term of their own. How much is trend is averaged over. The strips are
    found from the positions of the points, or cells, which should have been cleaned.

    Parameters
    ----------
    trial
        With 2 to 100 treatments, in up to 3,000 strips or plots.
    control
        A label in the trial's column ``treatment``. A trial without one is compared by rate, and
        its control is a rate.

    Returns
    -------
    pandas.DataFrame
        A row for each other treatment: the ``mean`` difference from the control, its 95% interval
        from ``lower`` to ``upper``, the ``chance_better``, the number of ``strips``, and whether
        it is ``replicated``. If it is not, or something is ``confounded`` with the treatment, there
        is a notice, and no interval or chance (NaN).

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> cells = simulate.svc_trial(30, 12, rates=[0, 80]).data
    >>> cells["treatment"] = np.where(cells["rate"] > 0, "fertilised", "untreated")
    >>> compare(Trial(cells), control="untreated")["strips"].to_dict()
    {'fertilised': 6}
    """
    check_trial(trial)
    labels, control = _labels(trial, control)
    points = trial.data.loc[labels.index]
    code, names = pd.factorize(labels, sort=True)
    place = (points[["x", "y"]] - points[["x", "y"]].mean()).to_numpy()
    found = find_units(place, code).set_index(points.index)
    others = other_terms(trial).reindex(points.index).add_prefix("other ")
    table = pd.concat([points[["x", "y", "crop_yield"]], others], axis=1).assign(code=code)
    grouped = table[found["unit"] >= 0].groupby(found["unit"])
    if grouped.ngroups > _MOST_UNITS:
        raise ValueError(
            f"The treatments lie in {grouped.ngroups:,} separate patches, and the limit is "
            f"{_MOST_UNITS:,}. Check the treatment's column, or compare a part of the trial."
        )
    units = grouped.mean().assign(size=grouped.size())
    units["treatment"] = names[units["code"].round().astype(int)]
    strips = units["treatment"].value_counts().reindex(names, fill_value=0)
    if not strips.all():
        raise ValueError(
            f"Only scraps of {some(map(repr, names[strips == 0]))} are left, too small to be a "
            "plot. Drop those points, or see which cleaning rule took the rest."
        )
    patches = found["patch"][found["unit"] >= 0].groupby(labels).nunique()
    treated = names.drop(control)
    is_split = np.maximum(patches[treated], patches[control]) > 1
    replicated = is_split & (np.minimum(strips[treated], strips[control]) > 1)

    result = _differences(units, treated).rename_axis("treatment")
    result = result.assign(strips=strips[treated], replicated=replicated)
    unsound = ~result["replicated"] | bool(trial.confounded)
    result.loc[unsound, ["lower", "upper", "chance_better"]] = np.nan
    if not result["replicated"].all():
        notify(
            f"{some(map(repr, treated[~result['replicated']]))} against {control!r} is not "
            "replicated: one of them lies in a single strip or block. The difference may be due to "
            "the ground, and no interval can be given. Next time, repeat each in several strips.",
            UserWarning,
        )
    for sentence in trial.confounded:
        notify(
            f"{sentence} The differences may be due to that, so they have no interval.", UserWarning
        )
    return result


def _labels(trial: Trial, control: Hashable) -> tuple[pd.Series, Hashable]:
    """The treatment of each point that has one and a yield, and the control's label among them."""
    points = trial.data.dropna(subset="crop_yield")
    if "treatment" in points:
        labels = points["treatment"].dropna().astype(str)
        control = str(control)
    else:
        rate = points["rate"].dropna()
        band = find_bands(rate.to_numpy())
        labels = rate.groupby(band).transform(lambda own: float(f"{own.median():.4g}"))
        for label, own in rate.groupby(labels):
            if isinstance(control, int | float) and own.min() <= control <= own.max():
                control = label
    names = labels.unique().tolist()
    if not 2 <= len(names) <= _MOST_TREATMENTS:
        raise ValueError(
            f"A comparison takes 2 to {_MOST_TREATMENTS} treatments with yields, and this trial "
            f"has {len(names):,}. Name their column with read_trial(..., treatment_column=)."
        )
    if control not in names:
        raise ValueError(f"No treatment is {control!r}. Choose from {some(map(repr, names), 12)}.")
    return labels, control


def _differences(units: pd.DataFrame, treated: pd.Index) -> pd.DataFrame:
    """Flat priors for the effects and the log of the SD make each a mixture of Student's t."""
    design = (units["treatment"].to_numpy()[:, None] == treated.to_numpy()).astype(float)
    for _, column in units.filter(like="other ").items():
        wider = np.column_stack([design, column])
        # A term that the strips cannot tell from the others, or cannot spare, is left out.
        rank = np.linalg.matrix_rank(wider - wider.mean(axis=0), tol=0.1)
        if rank == wider.shape[1] < len(units) - 2:
            design = wider

    # Only differences between strips matter. These are independent, whatever the trend's share.
    contrasts = linalg.null_space(np.ones((1, len(units))))
    gaps = distance.squareform(distance.pdist(units[["x", "y"]]))
    step = np.median(np.partition(gaps, 1, axis=1)[:, 1]) or 1
    own = np.diag(0.5 + 0.5 * units["size"].median() / units["size"])  # Small strips vary more.
    trend, turn = linalg.eigh(-contrasts.T @ gaps @ contrasts / step, contrasts.T @ own @ contrasts)
    y = turn.T @ contrasts.T @ units["crop_yield"].to_numpy()
    design = turn.T @ contrasts.T @ design
    freedom = len(y) - design.shape[1]

    means, sds, log_weights = [], [], []
    for share in _TREND_SHARES:
        variance = 1 - share + share * trend.clip(min=0)
        covariance = np.linalg.inv(design.T / variance @ design)
        effects = covariance @ (design.T / variance @ y)
        squares = max(((y - design @ effects) ** 2 / variance).sum(), 1e-24 * (1 + y @ y))
        means.append(effects)
        sds.append(np.sqrt(covariance.diagonal() * squares / max(freedom, 1)))
        spread = np.log(variance).sum() - np.linalg.slogdet(covariance)[1]
        log_weights.append(-(spread + freedom * np.log(squares)) / 2)
    weights = special.softmax(log_weights)
    rows = [
        _mixture(np.array(means)[:, k], np.array(sds)[:, k], weights, max(freedom, 1))
        for k in range(len(treated))
    ]
    return pd.DataFrame(rows, treated, ["mean", "lower", "upper", "chance_better"])


def _mixture(means: np.ndarray, sds: np.ndarray, weights: np.ndarray, freedom: int) -> list[float]:
    def below(value: float, target: float = 0) -> float:
        return weights @ stats.t.cdf((value - means) / sds, freedom) - target

    ends = (means - 20 * sds).min(), (means + 20 * sds).max()
    bounds = [optimize.brentq(below, *ends, args=(target,)) for target in (0.025, 0.975)]
    return [weights @ means, *bounds, 1 - below(0)]
