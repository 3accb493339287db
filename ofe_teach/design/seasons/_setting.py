"""The world that the farms live in, and what the farmer thinks of it at the start."""

from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ofe_teach import covariance
from ofe_teach._checks import finite, positive, whole

_MAX_PLOTS = 2500
_MAX_YEARS = 30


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
    plateau, tau, rho
        The plateaus P have this mean, and the CAR precision ``tau * (D - rho * W)`` for rook
        neighbours.
    sigma_v, sigma_phi, sigma_e
        The SDs of a year's effect on the plateau, of its effect on every yield, and of the noise.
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
