"""``gwr.fit`` and its result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from threadpoolctl import threadpool_limits

from ofe_teach._checks import check_trial, positive
from ofe_teach._results import normal_summary, pick
from ofe_teach.fields import Trial
from ofe_teach.gwr._engine import regression
from ofe_teach.gwr._engine.regression import NAMES, POOR_BALANCE, POOR_SHARE, Layout


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A quadratic for every cell, in the order of ``trial.data`` and in the trial's own units.

    Standard errors and p-values assume independent errors of one variance, and a response that is
    constant under the kernel. They leave out the bias that smoothing brings, and are too small.

    Attributes
    ----------
    trial
        What was fitted.
    bandwidth
        The SD of the Gaussian kernel, in metres.
    coefficients
        Columns ``beta0``, ``beta1`` and ``beta2``, which multiply 1, rate and rate².
    covariance
        Of each cell's three estimates, as (cell, 3, 3).
    balance
        How well each cell's kernel covers the rates: what a unit of its weight tells about the
        worst-covered feature of the curve, as a share of what the whole trial's mix would tell.
        It is the smallest eigenvalue of XᵀWX / Σw, with X orthonormal over the trial.
    sigma_e, effective_parameters, aicc
        The residual SD, the trace of the hat matrix, and the corrected Akaike criterion.
    """

    trial: Trial
    bandwidth: float
    coefficients: pd.DataFrame
    covariance: NDArray[np.float64]
    balance: NDArray[np.float64]
    sigma_e: float
    effective_parameters: float
    aicc: float

    def __repr__(self) -> str:
        text = (
            f"GWR with a Gaussian kernel of bandwidth {self.bandwidth:.3g} m, fitted to "
            f"{self.trial.label}\n{self.effective_parameters:,.0f} effective parameters, residual "
            f"SD {self.sigma_e:.3g} {self.trial.yield_unit}"
        ).rstrip()
        poor = np.mean(self.balance[self.trial.data["crop_yield"].notna()] < POOR_BALANCE)
        if poor > POOR_SHARE:
            text += f"\nNARROW for this layout: {poor:.0%} of cells see an unbalanced set of rates"
        return text

    @property
    def converged(self) -> bool:
        """Always True, as least squares has no search that can fail. Look at ``balance``."""
        return True

    def summary(self) -> pd.DataFrame:
        """The field's mean of each coefficient, with a 95% interval; then the fit's own figures.

        ``sd`` is the standard error of that mean, not the spread of the cells, and it rests on the
        same assumptions as the others. ``sigma_e`` and the rest have an estimate alone.
        """
        se = self.sigma_e * Layout(self.trial).errors_of_means(self.bandwidth)
        names = ["sigma_e", "bandwidth", "effective_parameters"]
        return normal_summary(self.coefficients.mean(), se, {n: getattr(self, n) for n in names})

    def fitted(self) -> xr.DataArray:
        """Each cell's fitted yield at the rate that it got, as (cell,). NaN if it has no rate."""
        powers = np.vander(self.trial.data["rate"], 3, increasing=True)
        values = (self.coefficients.to_numpy() * powers).sum(axis=1)
        coords = {"cell": self.trial.data.index.to_numpy()}
        return xr.DataArray(values, coords, "cell", name="fitted")

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The standard error of each cell's estimates, laid out like ``coefficients``."""
        return pd.DataFrame(np.sqrt(self.covariance.diagonal(axis1=1, axis2=2)), columns=NAMES)

    def p_values(self, adjusted: bool = True) -> pd.DataFrame:
        """Two-sided t tests that each coefficient is zero, laid out like ``coefficients``.

        Parameters
        ----------
        adjusted
            Allow for testing every cell, by multiplying by ``effective_parameters / 3``. This is
            the correction of da Silva and Fotheringham, as mgwr applies it.
        """
        t = (self.coefficients / self.standard_errors).abs()
        p = 2 * stats.t.sf(t, self.trial.data["crop_yield"].count() - 1)
        tests = max(self.effective_parameters / 3, 1) if adjusted else 1
        return pd.DataFrame(np.minimum(tests * p, 1), columns=NAMES)

    def expected_yield(self, rates: ArrayLike, cells: ArrayLike | None = None) -> xr.DataArray:
        """Each cell's fitted yield at each rate, as (cell, rate). These are estimates, not draws.

        Cells are in the order of ``trial.data``. Pick some ``cells`` by position, or with one True
        or False for each.
        """
        levels, picked = pick(rates, cells, len(self.coefficients))
        values = self.coefficients.to_numpy()[picked] @ np.vander(levels, 3, increasing=True).T
        coords = {"cell": self.trial.data.index.to_numpy()[picked], "rate": levels}
        return xr.DataArray(values, coords, list(coords), name="expected_yield")


def fit(trial: Trial, bandwidth: float | None = None) -> Fit:
    """Fit a quadratic in the rate around every cell, by weighted least squares, with mgwr.

    A yield at distance d has weight exp(−½ (d / bandwidth)²). Cells without a yield are predicted.
    No lattice is needed. The fit runs on one core, and accepts up to 10,000 cells; its time
    grows with the square of their number.

    Parameters
    ----------
    bandwidth
        In metres. By default, start from the narrowest at which nine in ten of the cells with a
        yield have a ``balance`` of a half or more, and widen by steps of √2 while AICc improves.
        On strips, AICc alone picks a kernel that predicts yields well but sees too few rates. One
        missing stretch of a rate can widen the default everywhere, so look at the result's
        ``bandwidth``.

    Raises
    ------
    ValueError
        If some cell's kernel does not reach yields at three rates (a ``balance`` under 0.001), if
        two yields share a position, or if there are fewer than 10.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> local = fit(simulate.svc_trial(20, 12), bandwidth=30)
    >>> local.coefficients.shape
    (240, 3)
    >>> dict(local.expected_yield([0, 100]).sizes)
    {'cell': 240, 'rate': 2}
    """
    check_trial(trial)
    if bandwidth is not None:
        bandwidth = positive(bandwidth, "bandwidth (in metres, or None to have one chosen)")
    trial = replace(trial)  # A checked copy, so that later edits to the table cannot reach the fit.
    layout = Layout(trial)
    with threadpool_limits(1):
        width = regression.choose_bandwidth(layout) if bandwidth is None else bandwidth
        return Fit(trial, width, **regression.regress(layout, width))
