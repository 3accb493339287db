"""The model of ``own_field.fit``, in plain PyMC. Yields are standardised to mean 0 and SD 1.

::

    yield = intercept + level + parcel + strip + plot + curve(rate; a, b) + noise

``level`` is a map of good and poor ground, with an intrinsic CAR prior. ``strip`` and ``plot`` let
cells that were harvested or treated together be high or low together, so that they are not taken
for replicates. Any second input or variety that the trial names gets a term too.

The curve has one of two shapes, each with two coefficients::

    quadratic   (slope₀ + a)·s + (bend₀ + b)·s², where s is the standardised rate. It can fall.
    plateau     −rise·(1 − rate/join)² up to the join, and flat beyond it. The rise and the join are
                rise₀·(1 + a) and join₀·exp(b).

The values marked ₀ fit the whole field best. Each curve is measured from its own average over the
trial's rates, so that it cannot stand in for the level. Either the whole field shares one curve, or
its coefficients vary (all but the quadratic's b)::

    a = mean + tie·ground + a term for the parcel + a map

``ground`` says how well the neighbourhood yields, so good ground may respond more, or less. The map
is an intrinsic CAR on a few hundred knots, interpolated between them. The quadratic, which has only
one map to learn, gets a smoother one as well (``order=2``).

That makes four models. ``fit`` approximates each, and averages them by their evidence.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ofe_teach import laplace
from ofe_teach._checks import one_of
from ofe_teach.fields import Trial
from ofe_teach.own_field._site import Site

__all__ = ["pymc_model"]

# Every unknown SD has an exponential prior. These are the means.
_SCALES = {"noise": 1.0, "level": 1.0, "strip": 0.25, "plot": 0.1, "coefficient": 0.25}
# Normal priors, centred on zero. These are the SDs.
_SDS = {"parcel": 1.0, "other": 1.0, "mean": 0.7, "tie": 0.15}


@dataclass(frozen=True)
class _Quadratic:
    centre: float
    spread: float
    typical_slope: float
    typical_bend: float
    size: float  # of the response, which scales the prior of the mean a and b
    varying = ("a",)

    def curve(self, rate: Any, a: Any, b: Any) -> Any:
        s = (rate - self.centre) / self.spread
        return (self.typical_slope + a) * s + (self.typical_bend + b) * s**2

    def join(self, b: Any) -> Any:
        return np.full_like(b, np.inf)


@dataclass(frozen=True)
class _Plateau:
    typical_rise: float
    typical_join: float
    size = 1.0  # Its a and b are already relative.
    varying = ("a", "b")

    def curve(self, rate: Any, a: Any, b: Any) -> Any:
        short = 1 - rate / self.join(b)
        return -self.typical_rise * (1 + a) * (short * (short > 0)) ** 2

    def join(self, b: Any) -> Any:
        return self.typical_join * np.e**b


def _shape(name: str, site: Site) -> _Quadratic | _Plateau:
    """Both priors are centred on a least-squares curve, so that neither shape has a head start.

    With no response in sight, they must still allow for one of half an SD.
    """
    rate = site.rate[site.seen]
    yields = site.crop_yield[site.seen]
    if name == "quadratic":
        s = (rate - rate.mean()) / rate.std()
        _, slope, bend = np.linalg.lstsq(np.vander(s, 3, increasing=True), yields)[0]
        size = max(np.hypot(slope, bend), 0.5 / np.ptp(s))
        return _Quadratic(rate.mean(), rate.std(), slope, bend, size)
    joins = rate.min() + np.ptp(rate) * np.linspace(0.15, 1.5, 28)
    shapes = [_Plateau(1, join).curve(rate, 0, 0) for join in joins]
    best = np.argmax([np.corrcoef(shape, yields)[0, 1] for shape in shapes])
    rise = np.polyfit(shapes[best], yields, 1)[0]
    return _Plateau(max(rise, 0.5 / np.ptp(shapes[best])), joins[best])


def _effect_of_rate(site: Site, form: _Quadratic | _Plateau, a: Any, b: Any) -> Any:
    """The curve at each cell's rate, less its average over the trial's rates.

    So a and b change only the response, and cannot stand in for the level.
    """
    typical = np.quantile(site.rate[site.seen], (np.arange(6) + 0.5) / 6)
    return form.curve(site.rate, a, b) - sum(form.curve(rate, a, b) for rate in typical) / 6


def _ground_effects(site: Site) -> dict[str, laplace.Effect]:
    """Everything but the curve."""
    effects = {
        "level": site.fine_knots.map(_SCALES["level"]),
        "strip": laplace.independent(site.strip, scale=_SCALES["strip"]),
    }
    if site.parcel.any():
        effects["parcel"] = laplace.independent(site.parcel, sd=_SDS["parcel"])
    if site.plots_matter:
        effects["plot"] = laplace.independent(site.plot, scale=_SCALES["plot"])
    if not site.others.empty:
        effects["other"] = laplace.fixed(site.others, sd=_SDS["other"])
    return effects


def _coefficient_effects(
    site: Site, form: _Quadratic | _Plateau, name: str, varies: bool
) -> dict[str, laplace.Effect]:
    """The terms that add up to a or to b."""
    effects = {"mean": laplace.fixed(np.ones(len(site.rate)), sd=_SDS["mean"] * form.size)}
    if varies and name in form.varying:
        effects["tie"] = laplace.fixed(site.ground, sd=_SDS["tie"])
        effects["map"] = site.coarse_knots.map(_SCALES["coefficient"])
        if isinstance(form, _Quadratic):
            effects["trend"] = site.coarse_knots.map(_SCALES["coefficient"], order=2)
        if site.parcel.any():
            effects["parcel"] = laplace.independent(site.parcel, scale=_SCALES["coefficient"])
    return effects


def pymc_model(
    trial: Trial, shape: Literal["quadratic", "plateau"] = "plateau", varies: bool = True
) -> Any:
    """One of the four models of ``own_field.fit``, as a ``pymc.Model``.

    In the units of the yields, it records ``fitted``, ``sigma_e``, and each cell's ``response``:
    its yield at the highest rate less that at the lowest. Sample it with ``sampling.sample``, on a
    few hundred cells at most.

    Parameters
    ----------
    shape, varies
        The curve, and whether it varies over the field: a row of ``Fit.models``.
    """
    import pymc as pm  # Slow to import, and `fit` does without it.

    one_of(shape, "shape", ("quadratic", "plateau"))
    site = Site(trial)
    form = _shape(shape, site)

    def total(effects: dict[str, laplace.Effect], prefix: str = "") -> Any:
        return sum(laplace.pymc_term(prefix + name, effect) for name, effect in effects.items())

    with pm.Model(coords={"cell": site.trial.data.index}) as model:
        ground = pm.Flat("intercept") + total(_ground_effects(site))
        a = total(_coefficient_effects(site, form, "a", varies), "a ")
        b = total(_coefficient_effects(site, form, "b", varies), "b ")
        mean = ground + _effect_of_rate(site, form, a, b)
        noise = pm.Exponential("noise", scale=_SCALES["noise"])
        pm.Normal("crop_yield", mean[site.seen], noise, observed=site.crop_yield[site.seen])

        rise = form.curve(site.highest, a, b) - form.curve(site.lowest, a, b)
        pm.Deterministic("response", site.spread * rise, dims="cell")
        pm.Deterministic("fitted", site.centre + site.spread * mean, dims="cell")
        pm.Deterministic("sigma_e", site.spread * noise)
    return model
