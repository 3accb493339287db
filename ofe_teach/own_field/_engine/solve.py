"""Fit one of the four models: replace its curve by a tangent, call ``laplace.fit``, and repeat.

Near given values of a and b, the curve is its value there plus a weight times the change in each.
That is a latent Gaussian model. Its posterior mean gives the next values (Gauss–Newton).

That finds the peak of the joint posterior, which is biased: it favours curves that give the maps
more leverage, and puts the join too low. Integrating the maps out penalises such curves, through
the log determinant in the evidence. So we measure that penalty's slope in the field's mean a and b,
and add it to their log prior, which is the same as moving the prior's centre.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ofe_teach import laplace
from ofe_teach.own_field import model
from ofe_teach.own_field._site import Site

_FIRST_SDS = {"noise": 0.3, "level": 0.7, "strip": 0.1, "plot": 0.05}
_FIRST_SDS |= {f"{name} {part}": 0.15 for name in "ab" for part in ("map", "trend", "parcel")}
_MOST_STEPS = 60
_LONGEST_STEP = 0.4
_ROUGHLY, _SETTLED = 0.03, 0.005  # root mean square change in the coefficients
_LEAST_NOISE = 0.02
_CORRECTIONS = 2
_SHIFT = 0.01


@dataclass(frozen=True, eq=False)
class Search:
    """The most probable SDs. The fit that found them is too large to keep."""

    sds: dict[str, float]
    summary: pd.DataFrame
    log_evidence: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """The model, fitted with its tangent at ``at``: each cell's a and b."""

    site: Site
    shape: str
    varies: bool
    form: model._Quadratic | model._Plateau
    at: np.ndarray
    centres: np.ndarray
    sds: dict[str, float]
    search: Search
    converged: bool

    def draws(self, sizes: Iterable[int], rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Batches of draws of each cell's mean yield, a and b, as (3, draw, cell)."""
        tangent = _Tangent(self.site, self.form, self.varies, self.centres)
        posterior = tangent.fit(self.at, None, **self.sds)
        for size in sizes:
            drawn = posterior.draws(size, int(rng.integers(2**32)))
            moves = _coefficients(self.site, {name: drawn[name] for name in tangent.names})
            yield np.array([drawn["predictor"], *(moves + self.centres[:, None, None])])

    def hiding(self, hidden: np.ndarray) -> laplace.Fit:
        """Refitted without some yields, with the same SDs."""
        tangent = _Tangent(self.site.hiding(hidden), self.form, self.varies, self.centres)
        return tangent.fit(tangent.settle(self.at, self.sds, _ROUGHLY)[0], None, **self.sds)


def solve(site: Site, shape: str, varies: bool, like: Solution | None = None) -> Solution:
    """The search starts at the SDs of a similar model, if there is one."""
    form = model._shape(shape, site)
    tangent = _Tangent(site, form, varies, centres=np.zeros(2))
    at = np.zeros((2, len(site.rate)))
    sds = _FIRST_SDS | (like.sds if like and like.converged else {})
    has_map_of_joins = shape == "plateau" and varies
    if has_map_of_joins:
        at = tangent.settle(at, sds, _ROUGHLY)[0]
        sds = tangent.search(at, sds).sds
    at, settled = tangent.settle(at, sds, _SETTLED)
    search = tangent.search(at, sds)
    sds = search.sds
    if has_map_of_joins and settled and search.converged:
        at = tangent.settle(at, sds, _SETTLED)[0]
        for _ in range(_CORRECTIONS):
            tangent.centres = model._SDS["mean"] ** 2 * tangent.slope_of_evidence(at, sds)
            at, settled = tangent.settle(at, sds, _SETTLED)
    converged = settled and search.converged
    return Solution(site, shape, varies, form, at, tangent.centres, sds, search, converged)


class _Tangent:
    def __init__(
        self, site: Site, form: model._Quadratic | model._Plateau, varies: bool, centres: np.ndarray
    ) -> None:
        self.site = site
        self.form = form
        self.centres = centres  # of the priors for the mean a and b
        self.ground = model._ground_effects(site)
        self.terms = [model._coefficient_effects(site, form, k, varies) for k in "ab"]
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
            offset = offset - weight * (at[k] - self.centres[k])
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

    def search(self, at: np.ndarray, start: dict[str, float]) -> Search:
        result = self.fit(at, start)
        held = {}
        if not result.converged or result.mode["noise"] <= _LEAST_NOISE / 10:
            # Yields with next to no noise send its SD towards zero, and the arithmetic fails.
            held["noise"] = max(result.mode["noise"], _LEAST_NOISE)
            del result  # Two at once might not fit in memory.
            result = self.fit(at, None, **held)
        sds = dict(result.mode) | held
        return Search(sds, result.summary(), result.log_evidence, result.converged)

    def slope_of_evidence(self, at: np.ndarray, sds: dict[str, float]) -> np.ndarray:
        """As every cell's a, or b, moves the tangent. At the peak, only the determinant changes."""
        shifts = _SHIFT * np.eye(2)[..., None]
        up, down = (
            np.array([self.fit(at + sign * shift, None, **sds).log_evidence for shift in shifts])
            for sign in (1, -1)
        )
        return np.nan_to_num(up - down) / (2 * _SHIFT)

    def settle(
        self, at: np.ndarray, sds: dict[str, float], enough: float
    ) -> tuple[np.ndarray, bool]:
        """Move the tangent until the posterior mean stays where it is."""
        if isinstance(self.form, model._Quadratic):  # It is linear in a and b: its own tangent.
            return at, True
        share = 0.8
        before = np.zeros_like(at)
        for _ in range(_MOST_STEPS):
            step = self.posterior_mean(at, sds) - at
            if np.sqrt(np.mean(step**2)) < enough:
                return at, True
            # A step that undoes the last one shows that the last was too long.
            share = share / 2 if (step * before).sum() < 0 else min(1.3 * share, 1)
            at = at + step * min(share, _LONGEST_STEP / abs(step).max())
            before = step
        # At the join's kink it can circle for ever, by far less than the posterior's own spread.
        return at, bool(np.sqrt(np.mean(before**2)) < _ROUGHLY)

    def posterior_mean(self, at: np.ndarray, sds: dict[str, float]) -> np.ndarray:
        result = self.fit(at, None, **sds)
        means = {name: result.effect(name, [])["mean"] for name in self.names}
        return _coefficients(self.site, means) + self.centres[:, None]


def _coefficients(site: Site, values: dict[str, np.ndarray | pd.Series]) -> np.ndarray:
    """Each cell's a and b, from the levels of their effects, which are on the last axis."""
    totals = {"a": np.zeros(len(site.rate)), "b": np.zeros(len(site.rate))}
    for name, value in values.items():
        coefficient, part = name.split()
        levels = np.asarray(value)
        if part == "tie":
            levels = levels * site.ground
        elif part in ("map", "trend"):
            levels = levels @ site.coarse_knots.blend.T
        elif part == "parcel":
            levels = levels[..., site.parcel]
        totals[coefficient] = totals[coefficient] + levels
    return np.array(list(totals.values()))
