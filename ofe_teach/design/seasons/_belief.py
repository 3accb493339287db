"""What the farmer believes, and how one more harvest changes it."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ofe_teach import sampling
from ofe_teach._checks import check_memory, numbers, one_of, whole
from ofe_teach._messages import ConvergenceWarning, notify
from ofe_teach._results import summary, to_idata
from ofe_teach.design.seasons._engine import chain
from ofe_teach.design.seasons._farms import Farmer, Setting, plot_rates, require

_CHAINS = {"fast": 1, "full": 4}
_SHARED = ["intercept", "slope", "plateau", "v", "phi"]

# The two parts of the chains' state, each of shape (chain, draw, ...).
_Draws = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Belief:
    """The farmer's records so far, and the posterior that follows. Start with ``first_belief``.

    Attributes
    ----------
    rates, yields
        The records, of shape (year, plot).
    advice
        The rate for each plot that maximises next year's expected profit.
    setting, farmer, method, seed
        As ``first_belief`` was given them.
    """

    setting: Setting
    farmer: Farmer
    method: str
    seed: int
    rates: NDArray[np.float64]
    yields: NDArray[np.float64]
    advice: NDArray[np.float64]
    _draws: _Draws

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ. There are none before the first harvest.

        They are of ``intercept``, ``slope``, ``plateau`` (the mean), ``plateaus`` (one a plot),
        ``v`` and ``phi``.
        """
        if not len(self.rates):
            raise ValueError("There are no draws before the first harvest. Call update first.")
        shared, local = self._draws
        draws = {
            "intercept": shared[..., chain.INTERCEPT],
            "slope": shared[..., chain.SLOPE],
            "plateau": shared[..., chain.PLATEAU],
            "plateaus": shared[..., [chain.PLATEAU]] + local,
            "v": shared[..., chain.PLATEAU_YEAR :: 2],
            "phi": shared[..., chain.YIELD_YEAR :: 2],
        }
        dims = {"plateaus": ["plot"], "v": ["year"], "phi": ["year"]}
        return to_idata(draws, dims, {"year": 1 + np.arange(len(self.rates))})

    @cached_property
    def convergence(self) -> sampling.Convergence:
        """The verdict on the line, the mean plateau and the year effects. Needs ``"full"``."""
        if self.method != "full":
            raise ValueError('One short chain cannot show convergence. Use method="full".')
        return sampling.convergence(self.idata, _SHARED)

    @property
    def converged(self) -> bool:
        """True if ``convergence`` passes its test.

        It is always False for the ``"fast"`` method, whose one short chain cannot show it.
        """
        return self.method == "full" and len(self.rates) > 0 and self.convergence.converged

    def summary(self) -> pd.DataFrame:
        """The line, the mean plateau and each year's effects, with 95% credible intervals."""
        return summary(self.idata["posterior"].dataset[_SHARED])

    def fitted(self) -> xr.DataArray:
        """Draws of the mean yield at the recorded rates, as (chain, draw, year, plot)."""
        draws = self.idata["posterior"]
        check_memory(draws["slope"].size * self.rates.size, "Work from idata, a year at a time.")
        line = draws["intercept"] + draws["slope"] * xr.DataArray(self.rates, dims=("year", "plot"))
        mean = xr.ufuncs.minimum(line, draws["plateaus"] + draws["v"]) + draws["phi"]
        return mean.transpose("chain", "draw", "year", "plot").rename("fitted")

    def __repr__(self) -> str:
        years = len(self.rates)
        text = (
            f"Belief after {years} harvest{'s' * (years != 1)}: advises rates from "
            f"{self.advice.min():.0f} to {self.advice.max():.0f}."
        )
        if not years:
            return text
        if self.method == "full":
            return f"{text}\n{self.convergence}"
        return f"{text}\nApproximate: {self._draws[0].shape[1]:,} draws from one short chain."


def first_belief(
    setting: Setting | None = None,
    farmer: Farmer | None = None,
    *,
    method: str = "fast",
    seed: int = 1,
) -> Belief:
    """A farmer before any harvest, who would put the first rate on every plot.

    Parameters
    ----------
    setting, farmer
        By default, the essay's: ``Setting()`` and ``Farmer()``.
    method
        How ``update`` will find the posterior. ``"fast"`` carries one chain on from year to year,
        and keeps 125 draws or more, in a few milliseconds. ``"full"`` runs four chains until
        they converge.

    Examples
    --------
    >>> first_belief()
    Belief after 0 harvests: advises rates from 300 to 300.
    """
    setting = Setting() if setting is None else setting
    farmer = Farmer() if farmer is None else farmer
    require(setting, Setting, "setting")
    require(farmer, Farmer, "farmer")
    one_of(method, "method", _CHAINS)
    advice = plot_rates(farmer.first_rate, setting, "The farmer's first_rate")
    nothing = np.empty((0, setting.size))
    seed = whole(seed, "seed", 0)
    return Belief(setting, farmer, method, seed, nothing, nothing, advice, (nothing, nothing))


def update(belief: Belief, rates: ArrayLike, yields: ArrayLike, *, warn: bool = True) -> Belief:
    """Add one year's rates and yields, and refit to all the years so far.

    A plot whose yield is NaN still gets a plateau and advice. The result is a new ``Belief``.

    Parameters
    ----------
    rates, yields
        One for each plot, row by row. One rate may stand for them all.
    warn
        Give notice if the ``"full"`` method does not converge.

    Examples
    --------
    >>> from ofe_teach.design.seasons import Design, draw_farms
    >>> farm, belief = draw_farms(2)[0], first_belief()
    >>> rates = Design((0, 60), (5, 5)).lay_out(belief.advice, farm, year=1)
    >>> belief = update(belief, rates, farm.harvest(rates, year=1))
    >>> round(float(belief.idata["posterior"]["slope"].mean()), 1)
    0.7
    """
    require(belief, Belief, "belief")
    setting, year = belief.setting, len(belief.rates) + 1
    whole(year, "year", 1, setting.years)
    rates = np.vstack([belief.rates, plot_rates(rates, setting)])
    yields = np.vstack([belief.yields, _plot_yields(yields, setting)])
    rng = np.random.default_rng([belief.seed, year, 1])
    seen = ~np.isnan(yields)
    records = chain.Records(rates, np.where(seen, yields, 0.0), seen / (2 * setting.sigma_e**2))
    prior = prior_arrays(setting, belief.farmer, year)

    def run_on(state: _Draws, draws: int, thin: int) -> _Draws:
        """Carry each chain on, along the ridges that the later half of its last run shows."""
        last = state[0].shape[1] - 1
        recent = slice(last // 2, None, 1 + last // 16)
        runs = []
        for shared, local in zip(*state, strict=True):
            aim = chain.aim(shared[recent], local[recent], records)
            runs.append(chain.run(shared[-1], local[-1], *aim, records, prior, draws, thin, rng))
        return np.array([run[0] for run in runs]), np.array([run[1] for run in runs])

    def conclude(state: _Draws) -> Belief:
        shared, local = (each.reshape(-1, each.shape[-1]) for each in state)
        advice = chain.best_rates(shared, local, setting)
        return replace(belief, rates=rates, yields=yields, advice=advice, _draws=state)

    state = run_on(_starting_points(belief, rates[-1], yields[-1], rng), 10, 2)
    # Once the line is known, a harvest changes little and those few sweeps settle the chain. Until
    # then they do not, and a chain that stops at a wrong line misleads the farmer for years.
    if belief.method == "full" or year == 1 or _line_is_lost(belief._draws):
        state = run_on(state, 10, 20)

    if belief.method == "fast":
        state = run_on(state, 125, 1)
        if _line_is_lost(state):
            return conclude(run_on(state, 1000, 1))
        return conclude(run_on(state, 125, 4) if _mixes_slowly(state) else state)

    state = run_on(state, 600, 1)
    if _line_is_lost(state):
        state = run_on(state, 2500, 2)
    result = conclude(state)
    for thin in (4, 16, 64):
        if not result.converged:
            result = conclude(run_on(result._draws, state[0].shape[1], thin))
    if warn and not result.converged:
        advice = "Do not rely on this advice: start again with another seed."
        notify(f"Year {year}. {result.convergence}. {advice}", ConvergenceWarning)
    return result


def _mixes_slowly(state: _Draws) -> bool:
    """True if the intercept's or the slope's draws, four apart, have a correlation above 0.35."""
    line = state[0][0][:, [chain.INTERCEPT, chain.SLOPE]]
    centred = line - line.mean(axis=0)
    covariance = (centred[4:] * centred[:-4]).sum(axis=0)
    return bool((covariance > 0.35 * (centred**2).sum(axis=0)).any())


def _line_is_lost(state: _Draws) -> bool:
    """True while the slope is still vague, which calls for far more draws.

    The advice then hangs on the tail of the slope's posterior, and the chain may yet find a line
    that fits much better.
    """
    slopes = state[0][..., chain.SLOPE]
    return bool(slopes.std() > 0.2 * abs(slopes.mean()))


def _plot_yields(yields: ArrayLike, setting: Setting) -> np.ndarray:
    if np.shape(yields) != (setting.size,):
        raise ValueError(
            f"yields must be a flat list of one for each of the {setting.size} plots, not shape "
            f"{np.shape(yields)}."
        )
    values = numbers(yields, "yields", gaps=True)
    if np.isnan(values).all():
        raise ValueError("yields may be NaN where missing, but not all missing.")
    return values


def _starting_points(
    before: Belief, rates: np.ndarray, yields: np.ndarray, rng: np.random.Generator
) -> _Draws:
    """Where each chain left off, with a plateau for the new year at the height of its yields."""
    chains, seen = _CHAINS[before.method], ~np.isnan(yields)
    if len(before.rates):
        shared, local = (each[:, -1] for each in before._draws)
    else:
        # A line above all the yields can slide down to them, whereas one below can get caught.
        slopes = abs(rng.normal(*before.farmer.slope, (chains, 1)))
        intercepts = (yields - slopes * rates)[:, seen].max(axis=1, keepdims=True)
        shared = np.hstack([intercepts, slopes, np.full((chains, 1), yields[seen].mean())])
        local = np.zeros((chains, len(rates)))
    v = (yields - local)[:, seen].mean(axis=1) - shared[:, chain.PLATEAU]
    return np.column_stack([shared, np.zeros(chains), v])[:, None], local[:, None]


@lru_cache(maxsize=64)
def prior_arrays(setting: Setting, farmer: Farmer, years: int) -> chain.Prior:
    year_effects = [(0, setting.sigma_phi), (0, setting.sigma_v)] * years
    mean, sd = np.transpose([farmer.intercept, farmer.slope, farmer.plateau, *year_effects])
    car = setting.precision()
    # With unsigned indices, Numba need not check for negative ones.
    starts, columns = car.indptr.astype(np.uint32), car.indices.astype(np.uint32)
    return chain.Prior(mean.copy(), 1 / sd**2, starts, columns, car.data, car.diagonal())
