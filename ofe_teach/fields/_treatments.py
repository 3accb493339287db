"""Which points had like treatments, what each treatment lost, and what is mixed up with them."""

import numpy as np
import pandas as pd
from scipy.sparse import csgraph
from scipy.stats import contingency

from ofe_teach._checks import check_trial
from ofe_teach.fields._trial import Trial

LABEL_STEP = 1e6  # between the levels of two labels, which are never alike
_ALIKE = 0.15  # Rates are alike if they differ by no more than this share of their range.
_CIRCUMSTANCES = "machine", "date", "variety", "source"
_FEW = 12  # A design has at most so many rates.
_OTHER = "other"


def levels(table: pd.DataFrame) -> np.ndarray:
    """A number for each point's treatment: two points are alike if theirs differ by at most 1.

    It is NaN where the treatment is unknown, and 0 throughout a harvest with no trial.
    """
    rate = table["rate"].to_numpy(float)
    label = pd.factorize(table["treatment"], sort=True)[0] if "treatment" in table else -1
    known = np.isfinite(rate) | (label >= 0)
    return np.where(known | ~known.any(), rate_levels(rate) + LABEL_STEP * (label + 1), np.nan)


def rate_levels(rate: np.ndarray) -> np.ndarray:
    """Rates in units of the largest difference between like ones. Rare extremes do not widen it."""
    if not len(known := rate[np.isfinite(rate)]):
        return np.zeros(len(rate))
    low, lower, upper, high = np.quantile(known, [0.02, 0.25, 0.75, 0.98])
    # Where nearly all of the field had one rate, the rest is the trial and the wobble is not.
    unit = _ALIKE * float(max(high - low, abs(high) / 4) or np.ptp(known)) or 1
    bell = 0.22 * (high - low) < upper - lower < 0.45 * (high - low)
    if bell and high - low < high / 4 and len(pd.unique(known)) > _FEW:
        unit = max(unit, 1.3 * (high - low))
    rate = np.nan_to_num(rate)
    # A small plot at a high rate wobbles more, so the range reaches up to the rate in question.
    return np.minimum(rate, high) / unit + np.log1p(_ALIKE * (rate - high).clip(0) / unit) / _ALIKE


def treatments(table: pd.DataFrame) -> pd.Categorical:
    """Each point's label, its rate, or a band of rates that vary freely. Rare ones are "other"."""
    rate = table["rate"].astype(float)
    common = rate.map(rate.value_counts()) >= min(10, len(rate) / 20)
    if common.sum() >= 0.8 * rate.count() and rate[common].nunique() <= _FEW:
        rate = rate.where(common)
        form = "{:g}"
    else:
        bands = rate.groupby(np.rint(rate_levels(rate.to_numpy())))
        rate = bands.transform("median").where(rate.notna() & (bands.transform("size") >= 10))
        rate = rate.map({each: float(f"{each:.3g}") for each in rate.dropna().unique()})
        form = "about {:g}"
    named = {each: form.format(each) for each in np.sort(rate.dropna().unique())}
    name = rate.map(named).astype(object)
    if "treatment" in table:
        label = table["treatment"].dropna().astype(str)
        varies = rate.groupby(label).nunique().max() > 1
        name[label.index] = (label + ", " + name.dropna()).fillna(label) if varies else label
    name = name.fillna(_OTHER if name.notna().any() else "all")
    present = set(name.unique())
    order = [each for each in dict.fromkeys(named.values()) if each in present]
    return pd.Categorical(name, order + sorted(present - set(order)))


def main_treatments(treatment: pd.Categorical) -> list[str]:
    """Those that were meant, unlike the stray rates that a spreader passes through."""
    shares = treatment.value_counts() / len(treatment)
    stray = shares.index.str.startswith("about") & (shares < 0.05)
    return list(shares.index[~stray & (shares > 0) & (shares.index != _OTHER)])


def ledger(trial: Trial) -> pd.DataFrame:
    """The share of each treatment's points that was kept, and that each rule took.

    There is a column for each label or rate, and each adds up to 1. Rates that vary freely are put
    in bands, and rare or unknown ones under ``"other"``. On a lattice, give or take the rates that
    a cell averages, the points behind the cells are counted.

    Its rows are ``"kept"`` and each ``reason`` in ``trial.dropped``, the commonest first.

    Examples
    --------
    >>> from ofe_teach import fields, simulate
    >>> shares = ledger(fields.clean(simulate.harvest(artefacts=["headlands"])))
    >>> shares.loc["headland"].round(1).to_dict()
    {'0': 0.0, '50': 0.0, '100': 0.4, '150': 0.0, '200': 0.0}
    """
    check_trial(trial)
    kept = trial.data.filter(["rate", "treatment"]).assign(reason="kept")
    if {"row", "points"} <= set(trial.data):
        kept = kept.loc[kept.index.repeat(trial.data["points"].fillna(0))]
    points = pd.concat([kept, trial.dropped.filter(list(kept))], ignore_index=True)
    counts = points.groupby(["reason", treatments(points)], observed=True).size().unstack()
    counts = counts.fillna(0).loc[points["reason"].value_counts().index]
    counts.columns = pd.Index(list(counts), name="treatment")
    return counts / counts.sum()


def circumstances(
    table: pd.DataFrame, inputs: tuple[str, ...]
) -> tuple[list[str], list[str], list[str]]:
    """What varies besides the treatment.

    Returns the columns to allow for, a sentence on each that is confounded with the treatment, and
    one on each that is unevenly shared among the treatments.
    """
    treatment = treatments(table)
    main = main_treatments(treatment)
    covariates = []
    confounded = []
    uneven = []
    for name in dict.fromkeys([*inputs, *table.filter(_CIRCUMSTANCES)]):
        values = table[name]
        is_the_trial = "treatment" in table and (values == table["treatment"]).all()
        if name not in inputs and (values.nunique() < 2 or is_the_trial):
            continue
        amount = name not in _CIRCUMSTANCES and values.dtype.kind in "iuf"
        if amount:
            values = pd.Series(np.rint(rate_levels(values.to_numpy(float))), index=values.index)
        counts = values.groupby([values, treatment], observed=False).size().unstack()[main]
        in_step = amount and abs(table[[name, "rate"]].corr().iloc[0, 1]) > 0.9
        # Files are often saved one to a treatment, which need not be a fault.
        if name != "source" and len(main) > 1 and (in_step or _apart(counts.to_numpy())):
            confounded.append(
                f"The treatment is confounded with {name!r}: the two change together, so a "
                "difference in yield may come from either."
            )
            continue
        if _association(counts.to_numpy()) > 0.45:
            what = "file (and so perhaps machine or day)" if name == "source" else repr(name)
            uneven.append(
                f"The treatment is partly confounded with the {what}, so plain means of the "
                "treatments may mislead."
            )
        if name != "source":
            covariates.append(name)
    return covariates, confounded, uneven


def _association(counts: np.ndarray) -> float:
    """Cramér's V: 0 if every group (row) has the treatments in the same shares, and at most 1."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    return contingency.association(counts) if min(counts.shape) > 1 else 0.0


def _apart(counts: np.ndarray) -> bool:
    """Whether some treatments (columns) are never compared with the rest within a group (row)."""
    counts = counts[:, counts.any(axis=0)]
    present = counts > 0.1 * np.minimum.outer(counts.sum(axis=1), counts.sum(axis=0))
    return csgraph.connected_components(present.T @ present, directed=False)[0] > 1
