"""Simulated farms. All of a farm's luck is drawn in advance, so every design meets the same."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ofe_teach import covariance
from ofe_teach._checks import whole
from ofe_teach.design.seasons._setting import Farmer, Setting, plot_rates, require

_Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False)
class Farm:
    """The truth about one simulated farm, which its farmer never sees. Made by ``draw_farms``.

    Attributes
    ----------
    plateaus
        One for each plot.
    v, phi
        Each year's effect on the plateau, and on every yield.
    noise
        Of shape (year, plot).
    seed
        For whatever else is random on this farm: which trial plot gets which rate, and MCMC.
    pair
        A number shared with its antithetic twin, if it has one, and with no other farm.
    """

    setting: Setting
    intercept: float
    slope: float
    plateaus: _Array
    v: _Array
    phi: _Array
    noise: _Array
    seed: int
    pair: int

    def harvest(self, rates: ArrayLike, year: int) -> _Array:
        """The yield of each plot at these rates. The first year is 1."""
        whole(year, "year", 1, self.setting.years)
        line = self.intercept + self.slope * plot_rates(rates, self.setting)
        t = year - 1
        return np.minimum(line, self.plateaus + self.v[t]) + self.phi[t] + self.noise[t]

    def expected_profit(self, rates: ArrayLike) -> _Array:
        """Each plot's crop value less its fertiliser cost, averaged over all possible weather."""
        setting, rates = self.setting, plot_rates(rates, self.setting)
        line = self.intercept + self.slope * rates
        d = (self.plateaus - line) / setting.sigma_v
        density = np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)
        mean_yield = line * ndtr(d) + self.plateaus * ndtr(-d) - setting.sigma_v * density
        return setting.crop_price * mean_yield - setting.input_price * rates

    def best_rates(self) -> _Array:
        """The rates of someone who knew all about the farm, but not the coming weather."""
        setting = self.setting
        if setting.crop_price * self.slope <= setting.input_price:
            return np.zeros(setting.size)
        # The last unit pays for itself if it is needed with this probability.
        needed = setting.input_price / (setting.crop_price * self.slope)
        target = self.plateaus - setting.sigma_v * ndtri(needed)
        return np.clip((target - self.intercept) / self.slope, 0, setting.max_rate)

    def __repr__(self) -> str:
        return (
            f"Simulated farm: {self.setting.size} plots, {self.setting.years} years, plateaus "
            f"from {self.plateaus.min():.0f} to {self.plateaus.max():.0f}"
        )


def draw_farms(
    count: int = 30,
    setting: Setting | None = None,
    *,
    antithetic: bool = True,
    drawn_from: Farmer | None = None,
    seed: int = 1,
) -> list[Farm]:
    """Simulate farms. Asking for more with the same seed keeps the first ones as they were.

    Parameters
    ----------
    antithetic
        Give every second farm the year effects of the one before, with their signs reversed. Its
        plateaus and noise are its own. ``count`` must then be even.
    drawn_from
        Draw each farm's intercept, slope and mean plateau from this farmer's priors, so that the
        farmer is exactly as uncertain as they should be. Otherwise all have the setting's.

    Examples
    --------
    >>> first, twin = draw_farms(2)
    >>> bool((first.v == -twin.v).all())
    True
    """
    setting = Setting() if setting is None else setting
    require(setting, Setting, "setting")
    if drawn_from is not None:
        require(drawn_from, Farmer, "drawn_from")
    if whole(count, "count", 1) % 2 and antithetic:
        raise ValueError("Antithetic farms come in pairs. Use an even count, or antithetic=False.")

    factor = np.linalg.cholesky(covariance.from_precision(setting.precision()))
    farms: list[Farm] = []
    for rng in np.random.default_rng(whole(seed, "seed", 0)).spawn(count):
        own_seed = pair = int(rng.integers(2**62))
        departures = factor @ rng.normal(size=setting.size)
        v, phi = rng.normal(0, [[setting.sigma_v], [setting.sigma_phi]], (2, setting.years))
        noise = rng.normal(0, setting.sigma_e, (setting.years, setting.size))
        if antithetic and len(farms) % 2:
            v, phi, pair = -farms[-1].v, -farms[-1].phi, farms[-1].pair
        intercept, slope, plateau = setting.intercept, setting.slope, setting.plateau
        if drawn_from is not None:
            priors = drawn_from.intercept, drawn_from.slope, drawn_from.plateau
            intercept, slope, plateau = (rng.normal(*prior) for prior in priors)
        plateaus = plateau + departures
        farms.append(Farm(setting, intercept, slope, plateaus, v, phi, noise, own_seed, pair))
    return farms
