"""The latent Gaussian model that ``laplace.fit`` approximates, in plain PyMC.

Each row i of the data has a linear predictor: an intercept, plus one value from every effect u.

::

    ηᵢ = offsetᵢ + intercept + Σ weightᵢ · u[levelᵢ]
    yᵢ ~ Normal(ηᵢ, noise),  or for counts  yᵢ ~ Poisson(exp ηᵢ)

Given its SD, every effect is normal, which is what makes the approximation quick::

    fixed          A slope for each column, with a flat prior unless it is given an SD.
    independent    Each level is Normal(0, SD).
    rw1, besag     Neighbouring levels differ by a normal amount: u has the precision Q / SD².
                   Q says nothing of a connected piece's mean, so each piece sums to zero.
                   Q is scaled so that the geometric mean of the variances is SD².
    bym            The sum of a besag and an independent effect, each with its own SD.

The intercept's prior is flat. An SD that is not held at a value has an exponential prior, whose
mean is its ``scale``. By default that is the SD of the observed response (1 for counts), divided
by the root mean square of the effect's weights, so that no answer depends on the units.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ofe_teach.laplace._effects import Effect, Prior
from ofe_teach.laplace._inputs import checked

__all__ = ["pymc_model", "pymc_term"]

_MAX_DENSE = 5000


def pymc_model(
    response: ArrayLike,
    effects: Mapping[str, Effect],
    *,
    likelihood: str = "normal",
    offset: ArrayLike | None = None,
    noise_sd: float | None = None,
    noise_scale: float | None = None,
) -> Any:
    """The model of ``laplace.fit``, for the same arguments, as a non-centred ``pymc.Model``.

    Sample it with ``sampling.sample`` to check the approximation. Its effects, ``"intercept"`` and
    ``"predictor"`` are named as in ``Fit.draws``, and its SDs as in ``Fit.summary``. A map or a
    walk may have 5,000 levels here.
    """
    import pymc as pm  # Slow to import, and `fit` does without it.
    import pytensor.tensor as pt

    y, offsets = checked(response, effects, likelihood, offset, noise_sd, noise_scale)
    seen = ~np.isnan(y)
    scales = _scales(y, effects, likelihood, noise_sd, noise_scale)

    with pm.Model() as model:
        total = pt.as_tensor(offsets)
        for name, effect in effects.items():
            total += pymc_term(name, effect, scales)

        # A flat prior for the predictor's mean is a flat prior for the intercept. NUTS moves far
        # more freely in the mean, which does not have to make up for every change in a slope.
        typical = y[seen].mean() if likelihood == "normal" else np.log(y[seen].mean())
        mean = pm.Flat("predictor.mean", initval=typical)
        intercept = pm.Deterministic("intercept", mean - total[seen].mean())
        eta = pm.Deterministic("predictor", intercept + total)

        if likelihood == "normal":
            noise = noise_sd or pm.Exponential("SD of noise", scale=scales["noise"])
            pm.Normal("response", eta[seen], noise, observed=y[seen])
        else:
            pm.Poisson("response", pt.exp(eta[seen]), observed=y[seen].astype(int))
    return model


def pymc_term(name: str, effect: Effect, scales: Mapping[str, float] | None = None) -> Any:
    """Add an effect to the PyMC model that is open, and return its value in each row.

    ``scales`` gives, by name, the prior mean of any SD for which the effect has none.
    """
    import pymc as pm
    import pytensor.tensor as pt

    def values(label: str, prior: Prior) -> Any:
        if prior.is_flat:
            return pm.Flat(f"{label}.z", shape=len(effect.levels))
        scale = prior.scale or (scales or {}).get(label)
        if not prior.sd and not scale:
            raise ValueError(f"Give {label!r} an sd, or a scale for the prior of its SD.")
        standard = pm.Normal(f"{label}.z", shape=len(effect.levels) - len(prior.pieces))
        pattern = pt.dot(_root(prior), standard) if prior.pieces else standard
        return (prior.sd or pm.Exponential(f"SD of {label}", scale=scale)) * pattern

    parts = [pm.Deterministic(k, values(k, prior)) for k, prior in effect._parts(name).items()]
    u = pm.Deterministic(name, sum(parts)) if len(parts) > 1 else parts[0]
    design = effect._design
    if (np.diff(design.indptr) != 1).any():
        return pt.dot(design.toarray(), u)
    return design.data * u[design.indices]  # Each row has one weight and one level.


def _scales(
    y: np.ndarray,
    effects: Mapping[str, Effect],
    likelihood: str,
    noise_sd: float | None,
    noise_scale: float | None,
    held: Collection[str] = (),
) -> dict[str, float]:
    """The prior mean of each unknown SD, by name. Those that are ``held`` count as known."""
    seen = np.flatnonzero(~np.isnan(y))
    normal = likelihood == "normal"
    spread = float(np.std(y[seen])) if normal else 1.0
    noise_unknown = normal and noise_sd is None and "noise" not in held
    scales = {"noise": noise_scale or spread} if noise_unknown else {}
    for name, effect in effects.items():
        for label, prior in effect._parts(name).items():
            if prior.sd is None and label not in held:
                scales[label] = prior.scale or spread / _typical_weight(name, effect, seen)
    if not all(scale > 1e-12 * np.abs(y[seen]).max() * normal for scale in scales.values()):
        raise ValueError("The response does not vary, so no SD can be estimated. Check the column.")
    return scales


def _typical_weight(name: str, effect: Effect, seen: np.ndarray) -> float:
    weights = (effect._design @ np.ones(len(effect.levels)))[seen]
    if not weights.any():
        raise ValueError(f"{name!r} has weight 0 in every observed row. Leave it out.")
    return float(np.sqrt(np.mean(weights**2)))


def _root(prior: Prior) -> np.ndarray:
    """Times standard normals, this gives an rw1 or besag effect whose SD is 1."""
    if (levels := prior.precision.shape[0]) > _MAX_DENSE:
        raise ValueError(
            f"In PyMC, a map or a walk may have {_MAX_DENSE:,} levels; got {levels:,}. Check the "
            "approximation on a part of it."
        )
    precisions, patterns = np.linalg.eigh(prior.precision.toarray())
    # The first patterns, of precision zero, would move whole pieces up or down.
    pieces = len(prior.pieces)
    return patterns[:, pieces:] / np.sqrt(precisions[pieces:])
