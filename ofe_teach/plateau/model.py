"""The model in plain PyMC, and its priors: the one to read and to change.

A cell's yield is the lower of a line and a plateau, plus noise. The priors are in standard units:
yields have mean 0 and SD 1, and rates start from 0 at the lowest tested and have SD 1. So they mean
the same whether yields came in tonnes or in bushels. ``fit`` samples the same posterior.
"""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from ofe_teach._checks import FEWER_CELLS, at_most, check_trial, observations, one_of
from ofe_teach.fields import Trial
from ofe_teach.plateau._engine.spatial import Autoregression, length_limits

__all__ = ["expected_minimum", "pymc_model"]

MEAN_SD = 2.0  # normal, for the line's mean height at the lowest rate
SLOPE_SD = 2.0  # half-normal: more input does not lower the yield
FIELD_SD = 1.0  # half-normal: neither field should vary far more than the yields do
# Gamma. With one yield a cell, a rough field can pass for noise, so zero noise must be ruled out.
NOISE_SHAPE = 3.0
NOISE_RATE = 6.0
NU_RATE = 0.1  # Gamma of shape 2
NU_LEAST = 2.0  # cut where the errors' variance becomes infinite
_MAX_CELLS = {"car": 2000, "sar": 2000, "exponential": 1000}


class Priors(NamedTuple):
    """What the two sets of priors differ in."""

    sharing: int  # how many fields have each SD, and each ρ or length
    correlation: float  # of a cell's intercept with its plateau
    sds: tuple[float, float, float]  # of the line's mean height, the mean plateau and the slope


PRIORS = {
    # A yield measures only one of the two fields. Where it is seldom the plateau, the plateau's
    # field is free to turn rough or to float away, unless it is tied to the intercept's.
    "tied": Priors(sharing=2, correlation=0.4, sds=(MEAN_SD, 1.0, SLOPE_SD)),
    "separate": Priors(sharing=1, correlation=0.0, sds=(MEAN_SD, MEAN_SD, SLOPE_SD)),
}


def pymc_model(
    trial: Trial,
    covariance: Literal["car", "sar", "exponential"] = "car",
    errors: Literal["student", "normal"] = "student",
    *,
    priors: Literal["tied", "separate"] = "tied",
) -> Any:
    """The model of ``plateau.fit`` as a ``pymc.Model``, in non-centred form.

    Its arguments and results have the same names as those of ``plateau.fit``; the other variables
    are in standard units. Here ρ and the length are continuous, where ``fit`` takes them from a
    fine grid. Sample it with ``sampling.sample``, on a few dozen cells.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> pymc_model(simulate.svc_trial(4, 6), "sar")["plateau"].eval().shape  # doctest: +SKIP
    (24,)
    """
    import pymc as pm  # Slow to import, and `fit` does without it.

    problem = Problem(trial, covariance, errors, priors)
    sharing, correlation, sds = problem.priors
    # Given a name, this adds a ρ or a length to the model. It returns the function that turns
    # standard normals into a field whose cells' variances average 1.
    smoother = _exponential(trial) if covariance == "exponential" else _lattice(trial, covariance)
    seen = np.flatnonzero(problem.seen)

    with pm.Model(coords={"cell": trial.data.index}) as model:
        means = pm.Normal("means", 0, sds[:2])
        slope = pm.HalfNormal("slope", sds[2])
        sigma = pm.HalfNormal("sigma", FIELD_SD, shape=2 // sharing).repeat(sharing)
        noise = pm.Gamma("noise", NOISE_SHAPE, NOISE_RATE)

        smooth_a = smoother("a")
        smooth_p = smooth_a if sharing == 2 else smoother("p")
        if sharing == 2:
            reach = "length" if covariance == "exponential" else "rho"
            pm.Deterministic(f"{reach}_p", model[f"{reach}_a"])
        z_a = pm.Normal("z_a", dims="cell")
        z_p = correlation * z_a + np.sqrt(1 - correlation**2) * pm.Normal("z_p", dims="cell")
        fields = [sigma[0] * smooth_a(z_a), sigma[1] * smooth_p(z_p)]
        for name, value in problem.in_user_units(means, slope, sigma, noise, fields).items():
            pm.Deterministic(name, value, dims="cell" if value.ndim else None)

        rate, crop_yield = trial.data[["rate", "crop_yield"]].to_numpy()[seen].T
        mean = pm.math.minimum(model["intercept"][seen] + model["b"] * rate, model["plateau"][seen])
        if errors == "student":
            nu = pm.Truncated("nu", pm.Gamma.dist(2, NU_RATE), lower=NU_LEAST)
            pm.StudentT("crop_yield", nu=nu, mu=mean, sigma=model["sigma_e"], observed=crop_yield)
        else:
            pm.Normal("crop_yield", mean, model["sigma_e"], observed=crop_yield)
    return model


def _lattice(trial: Trial, kind: str) -> Any:
    import pymc as pm

    field = Autoregression(trial, kind)  # D⁻¹W is its left @ diag(values) @ right.

    def smoother(name: str) -> Any:
        rho = pm.Uniform(f"rho_{name}", 0, 1)
        gain = 1 / (1 - rho * field.values)
        size = pm.math.sqrt(field.mean_variance(rho))
        if kind == "car":  # covariance (D − ρW)⁻¹
            return lambda z: field.left @ (pm.math.sqrt(gain) * z) / size
        return lambda z: field.left @ (gain * (field.right @ z)) / size  # (I − ρD⁻¹W)⁻¹ z

    return smoother


def _exponential(trial: Trial) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    limits = np.log(length_limits(trial))  # half the cells' spacing, and twice the trial's span
    distance = squareform(pdist(trial.data[["x", "y"]]))

    def smoother(name: str) -> Any:
        log_length = pm.Uniform(f"log_length_{name}", *limits)
        length = pm.Deterministic(f"length_{name}", pt.exp(log_length))
        factor = pt.linalg.cholesky(pt.exp(-distance / length))
        return lambda z: factor @ z

    return smoother


class Problem:
    """A checked copy of the trial, and the way to and from standard units."""

    def __init__(self, trial: Trial, covariance: str, errors: str, priors: str) -> None:
        check_trial(trial)
        one_of(covariance, "covariance", _MAX_CELLS)
        at_most(len(trial.data), _MAX_CELLS[covariance], f"cells for {covariance!r}", FEWER_CELLS)
        one_of(errors, "errors", ("student", "normal"))
        one_of(priors, "priors", PRIORS)
        self.covariance = covariance
        self.student = errors == "student"
        self.priors = PRIORS[priors]
        self.trial = replace(trial)  # Later edits to the caller's table cannot reach the fit.
        self.seen = self.trial.data["crop_yield"].notna().to_numpy()
        crop_yield, rate = observations(self.trial)
        self.centre = crop_yield.mean()
        self.spread = crop_yield.std()
        self.lowest = rate.min()
        self.rate_spread = rate.std()
        self.crop_yield, self.rate = np.zeros((2, len(self.seen)))
        self.crop_yield[self.seen] = (crop_yield - self.centre) / self.spread
        self.rate[self.seen] = (rate - self.lowest) / self.rate_spread

    def in_user_units(
        self, means: Any, slope: Any, sigma: Any, sigma_e: Any, fields: Any
    ) -> dict[str, Any]:
        """Name and rescale one draw. Pairs hold the line's value and then the plateau's."""
        b = slope * self.spread / self.rate_spread
        a_bar = self.centre + self.spread * means[0] - b * self.lowest
        p_bar = self.centre + self.spread * means[1]
        return {
            "a_bar": a_bar,
            "b": b,
            "p_bar": p_bar,
            "sigma_a": self.spread * sigma[0],
            "sigma_p": self.spread * sigma[1],
            "sigma_e": self.spread * sigma_e,
            "intercept": a_bar + self.spread * fields[0],
            "plateau": p_bar + self.spread * fields[1],
        }


def expected_minimum(
    mean_1: ArrayLike,
    mean_2: ArrayLike,
    sd_1: ArrayLike,
    sd_2: ArrayLike,
    correlation: ArrayLike = 0.0,
) -> NDArray[np.float64]:
    """The mean of the lower of two jointly normal values. The arguments broadcast.

    It is μ₁Φ(d) + μ₂Φ(−d) − θφ(d), where θ is the SD of their difference and d = (μ₂ − μ₁)/θ.
    Poursina (2022) credits it to Nadarajah and Kotz (2008).

    Examples
    --------
    >>> expected_minimum(70, [70, 90], 3, 4).round(2)
    array([68.01, 70.  ])
    """
    given = (mean_1, mean_2, sd_1, sd_2, correlation)
    m1, m2, s1, s2, rho = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in given))
    if not np.isfinite([m1, m2, s1, s2]).all() or (s1 < 0).any() or (s2 < 0).any():
        raise ValueError("The means and SDs must be finite numbers, and no SD may be negative.")
    if not (abs(rho) <= 1).all():
        raise ValueError("correlation must lie from −1 to 1. Divide a covariance by both SDs.")
    theta = np.sqrt((s1 - s2) ** 2 + 2 * (1 - rho) * s1 * s2)
    gap = abs(m2 - m1)
    # As a shortfall from the lower mean, it stays exact as θ goes to zero.
    d = np.divide(gap, theta, out=np.full(gap.shape, 40.0), where=gap < 40 * theta)
    return np.minimum(m1, m2) - theta * (stats.norm.pdf(d) - d * stats.norm.sf(d))
