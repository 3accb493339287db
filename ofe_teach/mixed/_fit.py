"""``reml``, and what can be read from its result."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ofe_teach._messages import ConvergenceWarning, notify
from ofe_teach._results import normal_summary
from ofe_teach.mixed._engine import design
from ofe_teach.mixed._engine.likelihood import MAX_RHO, Likelihood, maximise, project


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A linear mixed model fitted by ``reml``.

    Standard errors take the variances and correlations as known, so they are a little too small.

    Attributes
    ----------
    formula
        As it was given.
    variance
        Variance of the residuals, apart from any nugget.
    rho_row, rho_col
        Their correlation between adjacent row numbers, and between adjacent column numbers.
        Zero if ``spatial=False``; NaN if the trial has only one row, or one column.
    nugget
        Variance of the extra, independent noise; zero unless it was asked for.
    random_variances
        Variance of each random term, by its name in the formula, such as ``"1|rep"``.
    fixed, fixed_covariance
        The ``estimate`` and ``se`` of each fixed effect, and the covariance of the estimates.
    random
        For each random term, the ``estimate`` (BLUP) of each level and the ``se`` of its error.
    spatial_effect
        The estimated AR1 × AR1 residual of every plot, without the nugget, indexed like the table.
    predicted
        Fixed, random and spatial effects added up, for every plot. It is NaN for a missing plot
        whose variety or other level is blank, or has no yield anywhere.
    log_likelihood
        The REML log likelihood, constants included. It compares only fits that have the same
        yields and the same fixed effects.
    converged
        True if the search ended on a peak, with no correlation at its limit.
    """

    formula: str
    variance: float
    rho_row: float
    rho_col: float
    nugget: float
    random_variances: dict[str, float]
    fixed: pd.DataFrame
    fixed_covariance: pd.DataFrame
    random: dict[str, pd.DataFrame]
    spatial_effect: pd.Series
    predicted: pd.Series
    log_likelihood: float
    converged: bool
    _model: design.Design
    _residuals: str

    def __repr__(self) -> str:
        values = self._parameters()
        width = max(map(len, values))
        return "\n".join(
            [
                f"REML fit of {self.formula} to {len(self._model.y):,} plots; {self._residuals}",
                *(f"  {name:<{width}}  {_four_digits(value)}" for name, value in values.items()),
                f"{'Converged' if self.converged else 'NOT CONVERGED'}: "
                f"log likelihood {self.log_likelihood:.2f}",
            ]
        )

    def summary(self) -> pd.DataFrame:
        """The fixed effects with 95% Wald intervals, then the variances and correlations.

        ``mean`` and ``median`` are the estimate, and ``sd`` its standard error. The variances and
        correlations have an estimate alone.
        """
        return normal_summary(self.fixed["estimate"], self.fixed["se"], self._parameters())

    def fitted(self) -> xr.DataArray:
        """``predicted`` in the shape of other fits, as (row,). These are estimates, not draws."""
        coords = {"row": self.predicted.index.to_numpy()}
        return xr.DataArray(self.predicted.to_numpy(copy=True), coords, "row", name="fitted")

    def means(self, factor: str) -> pd.DataFrame:
        """The ``mean``, ``se`` and ``rank`` of each level of a fixed factor, highest first.

        A mean is what the fixed effects predict if that level had been in every harvested plot.
        The means share much of their error, so compare two levels with ``differences``.
        """
        table = self._combine(self._level_weights(factor), "mean")
        return table.assign(rank=table["mean"].rank(method="min", ascending=False).astype(int))

    def differences(self, factor: str, reference: object) -> pd.DataFrame:
        """Each other level's ``difference`` from the ``reference`` level, and its ``se``."""
        weights = self._level_weights(factor)
        if reference not in list(weights.index):
            raise ValueError(f"No {factor} {reference!r}. Choose from {list(weights.index)}.")
        return self._combine((weights - weights.loc[reference]).drop(reference), "difference")

    def _parameters(self) -> dict[str, float]:
        values = {f"variance of ({name})": v for name, v in self.random_variances.items()}
        values["residual variance"] = self.variance
        if "AR1" in self._residuals:
            values |= {"rho_row": self.rho_row, "rho_col": self.rho_col}
        if "nugget" in self._residuals:
            values["nugget"] = self.nugget
        return values

    def _level_weights(self, factor: str) -> pd.DataFrame:
        """For each level, the average row of X with every plot set to that level."""
        factors = self._model.factors()
        if factor not in factors:
            raise ValueError(
                f"{factor!r} is not among the fixed factors, {factors}. Write C(name) in the "
                "formula if numbers label the levels. For a random term, see .random."
            )
        plots = self._model.table[self._model.observed]
        levels = pd.Index(plots[factor].unique().tolist(), name=factor)
        rows = [self._model.x_for(plots.assign(**{factor: level})).mean(axis=0) for level in levels]
        return pd.DataFrame(rows, levels, self.fixed.index)

    def _combine(self, weights: pd.DataFrame, name: str) -> pd.DataFrame:
        variance = (weights @ self.fixed_covariance * weights).sum(axis=1)
        table = pd.DataFrame({name: weights @ self.fixed["estimate"], "se": np.sqrt(variance)})
        return table.sort_values(name, ascending=False)


def reml(
    table: pd.DataFrame,
    formula: str,
    row: str = "row",
    col: str = "col",
    *,
    spatial: bool = True,
    nugget: bool = False,
    warn: bool = True,
) -> Fit:
    """Fit y = Xb + Zu + e by residual maximum likelihood, with AR1 × AR1 residuals.

    Parameters
    ----------
    table
        One row a plot, in any order, up to 2,500. A missing plot may be left out, or given a
        yield of NaN to have it predicted.
    formula
        As in Bambi: ``"crop_yield ~ gen + (1|rep)"``. Text columns are factors; write ``C(gen)``
        if numbers label the levels. Random terms, such as ``(1|rep)``, ``(1|rep:row)`` and
        ``(rate|zone)``, are independent, even an intercept and a slope in the same brackets.
    row, col
        The columns that number the plots. Neighbours differ by 1.
    spatial
        If False the residuals are independent, and ``row`` and ``col`` are not needed.
    nugget
        Add independent noise to the AR1 × AR1 residuals.
    warn
        Give notice if the search fails. Turn it off only to study the failure.

    Raises
    ------
    ValueError
        For duplicate plots, unknown columns, a singular design, or variances that the design
        cannot separate.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> trial = simulate.svc_trial(20, 12, sigma_u=(8, 0, 0), sigma_e=0, rho_along=0.7)
    >>> fit = reml(trial.data, "crop_yield ~ C(rate)")
    >>> fit.converged, round(fit.rho_row, 1)
    (True, 0.7)
    >>> list(fit.means("rate"))
    ['mean', 'se', 'rank']
    """
    if nugget not in (True, False) or spatial not in (True, False):
        raise ValueError("spatial and nugget must each be True or False.")
    if nugget and not spatial:
        raise ValueError("With spatial=False the residuals are all nugget. Drop nugget=True.")
    model = design.build(table, formula)
    seen = model.observed
    steps = {}  # from every plot to every harvested plot, in each direction that has neighbours
    if spatial:
        for axis, place in enumerate(design.positions(table, row, col, seen)):
            if np.ptp(place):
                steps[axis] = np.abs(place[:, None] - place[seen]).astype(np.int32)
    parameters = 1 + len(model.z) + nugget + len(steps)
    design.check_variances(model, nugget or not spatial, parameters)

    # The search sees no units: X is orthonormal, and y and each Z have a typical size of 1.
    basis, triangle = np.linalg.qr(model.x)
    freedom = len(model.y) - basis.shape[1]
    left_over = model.y - basis @ (basis.T @ model.y)
    unit = left_over @ left_over / freedom
    zs = {name: z.to_numpy() for name, z in model.z.items()}
    sizes = [(z**2).sum() / len(z) for z in zs.values()]
    patterns = [z @ z.T / size for z, size in zip(zs.values(), sizes, strict=True)]
    patterns += [np.eye(len(model.y))] if nugget else []
    lags = [step[seen] for step in steps.values()]
    likelihood = Likelihood(left_over / np.sqrt(unit), basis, lags, patterns)
    shares, rhos, log_likelihood, converged = maximise(likelihood)
    log_likelihood -= freedom * np.log(unit) / 2 + np.log(np.abs(triangle.diagonal())).sum()
    variances = {name: float(unit * shares[k + 1] / sizes[k]) for k, name in enumerate(zs)}

    p, weighted, covariance, _ = project(unit * likelihood.covariance(shares, rhos), basis)
    from_basis = np.linalg.inv(triangle)
    b = from_basis @ covariance @ (weighted.T @ model.y)
    b_covariance = from_basis @ covariance @ from_basis.T
    py = p @ left_over

    random = {}
    for name, z in zs.items():
        v = variances[name]
        error = v - v**2 * (z * (p @ z)).sum(axis=0)
        random[name] = _estimates(v * z.T @ py, error, model.z[name].columns)
    spatial_effect = np.zeros(len(table))
    if spatial:
        correlation = np.prod([r**s for r, s in zip(rhos, steps.values(), strict=True)], axis=0)
        spatial_effect = unit * shares[0] * correlation @ py
    rho = dict(zip(steps, rhos.tolist(), strict=True))
    absent = np.nan if spatial else 0.0

    if warn and not converged:
        notify(
            "REML did not settle on a peak, so do not rely on these numbers. A correlation of "
            f"±{MAX_RHO} points to whole rows or columns that differ: try (1|{row}) or (1|{col}). "
            "Otherwise drop the nugget or a random term.",
            ConvergenceWarning,
        )
    residuals = "AR1 × AR1 residuals" if spatial else "independent residuals"
    return Fit(
        formula=formula,
        variance=float(unit * shares[0]),
        rho_row=rho.get(0, absent),
        rho_col=rho.get(1, absent),
        nugget=float(unit * shares[-1]) if nugget else 0.0,
        random_variances=variances,
        fixed=_estimates(b, b_covariance.diagonal(), model.x.columns),
        fixed_covariance=pd.DataFrame(b_covariance, model.x.columns, model.x.columns),
        random=random,
        spatial_effect=pd.Series(spatial_effect, table.index),
        predicted=pd.Series(_xb_plus_zu(model, b, random) + spatial_effect, table.index),
        log_likelihood=float(log_likelihood),
        converged=converged,
        _model=model,
        _residuals=f"{residuals} and a nugget" if nugget else residuals,
    )


def _xb_plus_zu(model: design.Design, b: np.ndarray, random: dict[str, pd.DataFrame]) -> np.ndarray:
    u = {name: effects["estimate"].to_numpy() for name, effects in random.items()}
    total = np.full(len(model.table), np.nan)
    total[model.observed] = model.x.to_numpy() @ b + sum(model.z[n].to_numpy() @ u[n] for n in u)
    for index in np.flatnonzero(~model.observed):
        plot = model.table.iloc[[index]]
        # formulae refuses a level that it has not met, and that plot stays NaN.
        with suppress(ValueError, TypeError), np.errstate(all="ignore"):
            value = model.x_for(plot) @ b + sum(model.z_for(plot, n) @ u[n] for n in u)
            total[index] = value.item()
    return total


def _estimates(values: np.ndarray, variances: np.ndarray, names: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"estimate": values, "se": np.sqrt(variances.clip(min=0))}, names)


def _four_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
