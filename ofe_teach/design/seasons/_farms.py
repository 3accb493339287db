"""The world that the farms live in, what the farmer thinks of it at the start, and the farms.

All of a farm's luck is drawn in advance, so every design meets the same.
"""

from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import ndtr, ndtri

from ofe_teach import covariance
from ofe_teach._checks import finite, positive, whole

_MAX_PLOTS = 2500
_MAX_YEARS = 30
_Array = NDArray[np.float64]


@dataclass(frozen=True)
class Setting:
    """A field, its true response, its weather and its prices. The defaults are the essay's.

    The yield of plot i in year t is ``min(intercept + slope * N, P[i] + v[t]) + phi[t] + e``.

    Parameters
    ----------
    rows, cols
        A rectangle of 2 to 2,500 plots, which are numbered row by row.
    years
        At most 30.
    intercept, slope
        Of the true line, which all plots share.
    plateau, tau, rho
        The plateaus P have this mean, and the CAR precision ``tau * (D - rho * W)`` for rook
        neighbours.
    sigma_v, sigma_phi, sigma_e
        The SDs of a year's effect on the plateau, of its effect on every yield, and of the noise.
    crop_price, input_price
        For one unit of yield and of rate.
    max_rate
        No plot ever gets more than this.

    Examples
    --------
    >>> Setting(rows=4, sigma_v=5).size
    40
    """

    rows: int = 10
    cols: int = 10
    years: int = 8
    intercept: float = 105.0
    slope: float = 0.7
    plateau: float = 194.0
    tau: float = 0.003
    rho: float = 0.5
    sigma_v: float = 20.0
    sigma_phi: float = 5.0
    sigma_e: float = 3.0
    crop_price: float = 4.5
    input_price: float = 0.45
    max_rate: float = 300.0

    def __post_init__(self) -> None:
        if not 2 <= whole(self.rows, "rows", 1) * whole(self.cols, "cols", 1) <= _MAX_PLOTS:
            raise ValueError(f"A field needs 2 to {_MAX_PLOTS:,} plots, not {self.size:,}.")
        whole(self.years, "years", 1, _MAX_YEARS)
        for name in ("intercept", "slope", "plateau"):
            number(getattr(self, name), name)
        if not 0 <= number(self.rho, "rho") < 1:
            raise ValueError(f"rho must be at least 0 and below 1, not {self.rho!r}.")
        spreads = "tau", "sigma_v", "sigma_phi", "sigma_e"
        for name in (*spreads, "crop_price", "input_price", "max_rate"):
            positive(getattr(self, name), name)

    @property
    def size(self) -> int:
        """The number of plots."""
        return self.rows * self.cols

    def precision(self) -> sparse.csr_array:
        """The precision matrix of the plateaus."""
        return self.tau * _car_precision(self.rows, self.cols, self.rho)


@dataclass(frozen=True)
class Farmer:
    """The rate that a farmer would use with no data, and their priors. The essay's, by default.

    Parameters
    ----------
    first_rate
        The rate on every plot outside the trial, until there is a harvest to learn from.
    intercept, slope, plateau
        The mean and SD of a normal prior for each. ``plateau`` is the mean of the plateaus.

    Examples
    --------
    >>> Farmer(first_rate=160, slope=(0.7, 0.1)).slope
    (0.7, 0.1)
    """

    first_rate: float = 300.0
    intercept: tuple[float, float] = (100.0, 50.0)
    slope: tuple[float, float] = (0.0, 2.0)
    plateau: tuple[float, float] = (100.0, 50.0)

    def __post_init__(self) -> None:
        positive(self.first_rate, "first_rate", or_zero=True)
        for name in ("intercept", "slope", "plateau"):
            prior = finite(getattr(self, name), name)
            if prior.shape != (2,) or prior[1] <= 0:
                raise ValueError(f"{name} must be a mean and an SD above zero, such as (100, 50).")
            object.__setattr__(self, name, tuple(prior.tolist()))


@lru_cache(maxsize=8)
def _car_precision(rows: int, cols: int, rho: float) -> sparse.csr_array:
    row, col = np.divmod(np.arange(rows * cols), cols)
    return covariance.car_precision(covariance.lattice_neighbours(row, col), rho)


def number(value: Any, name: str) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be one finite number, not {value!r}.")
    return float(value)


def require(value: Any, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a seasons.{kind.__name__}, not {type(value).__name__}.")


def plot_rates(rates: Any, setting: Setting, name: str = "rates") -> np.ndarray:
    """One rate for each plot, from either that or a single rate for them all."""
    values = finite(rates, name)
    if values.shape not in {(), (setting.size,)}:
        raise ValueError(
            f"{name} must be one rate, or a flat list of one for each of the {setting.size} "
            f"plots, not shape {values.shape}."
        )
    if values.min() < 0 or values.max() > setting.max_rate:
        raise ValueError(
            f"{name} must lie between 0 and {setting.max_rate:g}. For more, raise the setting's "
            "max_rate."
        )
    return np.full(setting.size, values)


@dataclass(frozen=True, eq=False, repr=False)
class Farm:
    """The truth about one simulated farm, which its farmer never sees. Made by ``draw_farms``.

    Attributes
    ----------
    setting
        The world that it was drawn from.
    intercept, slope
        Of its true line.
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
    setting
        By default the essay's, ``Setting()``.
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
