"""Fit one of the four models: replace its curve by a tangent, call ``laplace.fit``, and repeat.

Near given values of a and b, the curve is its value there plus a weight times the change in each.
That is a latent Gaussian model. Its posterior mean gives the next values (Gauss–Newton).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ofe_teach import laplace
from ofe_teach.own_field import model
from ofe_teach.own_field._site import Site

_FIRST_SDS = {"noise": 0.3, "level": 0.7, "strip": 0.1, "plot": 0.05}
_FIRST_SDS |= {f"{name} {part}": 0.15 for name in "ab" for part in ("map", "parcel")}
_MOST_STEPS = 25
_LONGEST_STEP = 0.4
_ROUGHLY, _SETTLED = 0.03, 0.005  # root mean square change in the coefficients
_LEAST_NOISE = 0.02


@dataclass(frozen=True, eq=False)
class Solution:
    """The model, fitted with its tangent at ``at``: each cell's a and b."""

    site: Site
    shape: str
    varies: bool
    form: model._Quadratic | model._Plateau
    at: np.ndarray
    sds: dict[str, float]
    posterior: laplace.Fit
    converged: bool

    def draws(self, size: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's mean yield, a and b, as (draw, cell)."""
        drawn = self.posterior.draws(size, seed)
        a, b = _coefficients(self.site, {k: v for k, v in drawn.items() if k[:2] in ("a ", "b ")})
        return drawn["predictor"], a, b

    def hiding(self, hidden: np.ndarray) -> laplace.Fit:
        """Refitted without some yields, with the same SDs."""
        tangent = _Tangent(self.site.hiding(hidden), self.form, self.varies)
        return tangent.settle(self.at, self.sds, _ROUGHLY)[1]


def solve(site: Site, shape: str, varies: bool, like: Solution | None = None) -> Solution:
    """The search starts at the SDs of a similar model, if there is one."""
    form = model._shape(shape, site)
    tangent = _Tangent(site, form, varies)
    at = np.zeros((2, len(site.rate)))
    sds = _FIRST_SDS | (like.sds if like and like.converged else {})
    settled = True
    if shape == "plateau":  # The quadratic is linear in a and b, so it is its own tangent.
        if varies:
            at = tangent.settle(at, sds, _ROUGHLY)[0]
            sds = tangent.search(at, sds)[1]
        at, _, settled = tangent.settle(at, sds, _SETTLED)
    posterior, sds = tangent.search(at, sds)
    return Solution(site, shape, varies, form, at, sds, posterior, settled and posterior.converged)


class _Tangent:
    def __init__(self, site: Site, form: model._Quadratic | model._Plateau, varies: bool) -> None:
        self.site = site
        self.form = form
        self.ground = model._ground_effects(site)
        self.terms = [model._coefficient_effects(site, varies and k in form.varying) for k in "ab"]
        self.names = [
            f"{k} {part}" for k, own in zip("ab", self.terms, strict=True) for part in own
        ]

    def fit(
        self, at: np.ndarray, start: dict[str, float] | None = None, **held: float
    ) -> laplace.Fit:
        curve = partial(model._effect_of_rate, self.site, self.form)
        offset = curve(*at)
        effects = dict(self.ground)
        for k, nudge in enumerate(1e-6 * np.eye(2)[..., None]):
            up, down = (curve(*(at + sign * nudge)) for sign in (1, -1))
            # A weight of exactly zero would change which entries the sparse matrices hold.
            weight = (up - down) / 2e-6 + 1e-12
            offset = offset - weight * at[k]
            for part, effect in self.terms[k].items():
                effects[f"{'ab'[k]} {part}"] = effect.weighted(weight)
        return laplace.fit(
            self.site.crop_yield,
            effects,
            offset=offset,
            noise_scale=model._SCALES["noise"],
            integration="mode",
            start=start,
            hold=held,
            warn=False,
        )

    def search(self, at: np.ndarray, start: dict[str, float]) -> tuple[laplace.Fit, dict]:
        """Find the most probable SDs."""
        result = self.fit(at, start)
        if result.converged and result.mode["noise"] > _LEAST_NOISE / 10:
            return result, dict(result.mode)
        # Yields with next to no noise send its SD towards zero, and the arithmetic fails.
        noise = max(result.mode["noise"], _LEAST_NOISE)
        result = self.fit(at, noise=noise)
        return result, dict(result.mode) | {"noise": noise}

    def settle(
        self, at: np.ndarray, sds: dict[str, float], enough: float
    ) -> tuple[np.ndarray, laplace.Fit, bool]:
        """Move the tangent until the posterior mean stays where it is."""
        share = 0.8
        before = np.zeros_like(at)
        for _ in range(_MOST_STEPS):
            result = self.fit(at, None, **sds)
            means = {name: result.effect(name, [])["mean"] for name in self.names}
            step = _coefficients(self.site, means) - at
            if isinstance(self.form, model._Quadratic) or np.sqrt(np.mean(step**2)) < enough:
                return at, result, True
            # A step that undoes the last one shows that the last was too long.
            share = share / 2 if (step * before).sum() < 0 else min(1.3 * share, 1)
            at = at + step * min(share, _LONGEST_STEP / abs(step).max())
            before = step
        return at, result, False


def _coefficients(site: Site, values: dict[str, np.ndarray | pd.Series]) -> np.ndarray:
    """Each cell's a and b, from the levels of their effects, which are on the last axis."""
    totals = {"a": np.zeros(len(site.rate)), "b": np.zeros(len(site.rate))}
    for name, value in values.items():
        coefficient, part = name.split()
        levels = np.asarray(value)
        if part == "tie":
            levels = levels * site.ground
        elif part == "map":
            levels = levels @ site.coarse_knots.blend.T
        elif part == "parcel":
            levels = levels[..., site.parcel]
        totals[coefficient] = totals[coefficient] + levels
    return np.array(list(totals.values()))
