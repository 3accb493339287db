"""Fit the layered model to one date, and ask questions of the result."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ofe_teach import _results, sampling
from ofe_teach._chains import Run
from ofe_teach._checks import check_memory
from ofe_teach.layered import _problem
from ofe_teach.layered._engine import gibbs
from ofe_teach.layered._engine.layers import Layers
from ofe_teach.layered.model import Priors, priors_for

_MAX_VALUES = 250_000_000  # 1 GB in single precision
_DIMS = {
    "beta": ["term", "treatment"],
    "curve": ["depth", "treatment"],
    "field": ["depth", "site"],
    "sigma": ["depth"],
    "tau": ["depth"],
}
_GLOBAL = ["beta", "sigma", "tau", "rho"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The posterior of a layered model, as ``layered.fit`` returns it.

    Attributes
    ----------
    idata
        For ArviZ. Its ``posterior`` holds ``curve`` (each treatment's mean at each depth), its
        coefficients ``beta``, the CAR ``field`` (the paper's ψ), each layer's ``sigma`` and
        ``tau``, and ``rho`` unless the fields are intrinsic. Its ``constant_data`` holds the
        ``neighbours`` used.
    priors
        Those that were used.
    convergence
        The verdict on the global parameters: every β, σ, τ and ρ.
    """

    idata: xr.DataTree
    priors: Priors
    convergence: sampling.Convergence
    _problem: _problem.Problem

    @property
    def converged(self) -> bool:
        """True if the global parameters pass the test of ``sampling.Convergence``."""
        return self.convergence.converged

    def __repr__(self) -> str:
        problem = self._problem
        knots = problem.knots
        depths, sites = problem.readings.shape
        curves = "a mean for each depth" if knots is None else "straight lines"
        if knots:
            curves = f"splines that bend at {', '.join(f'{knot:g}' for knot in knots)}"
        return (
            f"{'Intrinsic' if problem.intrinsic else 'Proper'} CAR layers, {sites} sites × "
            f"{depths} depths ({np.isnan(problem.readings).sum()} readings missing); "
            f"{problem.dummies.shape[1]} treatments, with {curves}\n{self.convergence}"
        )

    def summary(self) -> pd.DataFrame:
        """Every β, σ, τ and ρ, with 95% equal-tailed intervals, R-hat and bulk ESS."""
        posterior = self.idata["posterior"]
        return _results.summary({name: posterior[name] for name in _GLOBAL if name in posterior})

    def fitted(self) -> xr.DataArray:
        """Draws of curve plus field, as (chain, draw, depth, site), missing readings included."""
        posterior = self.idata["posterior"]
        curves = posterior["curve"].to_numpy()[..., self._problem.dummies.argmax(axis=1)]
        return (posterior["field"] + curves).rename("fitted")

    def contrast(self, first: Any, second: Any) -> xr.DataArray:
        """Draws of one treatment's curve less another's, as (chain, draw, depth).

        Either may be a list of treatments, which are averaged with equal weights.
        """
        curve = self.idata["posterior"]["curve"]
        known = curve["treatment"].to_numpy().tolist()
        means = []
        for group in (first, second):
            names = list(group) if pd.api.types.is_list_like(group) else [group]
            if not names or any(name not in known for name in names):
                raise ValueError(f"Choose one or more treatments from {known}; got {group!r}.")
            means.append(curve.sel(treatment=names).mean("treatment"))
        return (means[0] - means[1]).rename("contrast")

    def deepest_slope(self) -> xr.DataArray:
        """Draws of each curve's last slope, per unit of depth, as (chain, draw, treatment).

        The fit must have been given ``knots``.
        """
        if self._problem.knots is None:
            raise ValueError("Only a spline has segments. Fit with knots=[...], or knots=[].")
        beta = self.idata["posterior"]["beta"]
        return beta.isel(term=slice(1, None)).sum("term").rename("slope")

    def dic(self, marginal: bool = False) -> pd.Series:
        """The ``mean_deviance``, the effective number of parameters ``p_d``, and their sum ``dic``.

        By default the fields count as parameters, as in the paper. With ``marginal=True`` they are
        integrated out, which depends far less on how a layer is split into field and noise. The
        plug-in deviance uses the posterior means of β, the fields, σ, τ and ρ.
        """
        posterior = self.idata["posterior"]
        problem = self._problem
        means = posterior.to_dataset().mean(("chain", "draw"))
        sigma = means["sigma"].to_numpy()
        if marginal:
            layers = Layers(problem)
            ratio = (means["tau"].to_numpy() / sigma) ** 2
            factor = layers.factor(ratio[None], np.array([float(means.get("rho", 1))]))
            squares = layers.squares(factor, layers.residuals(means["beta"].to_numpy()[None]))
            at_mean = layers.deviance(factor, squares, sigma**2).item()
            mean = float(self.idata["sample_stats"]["marginal_deviance"].mean())
        else:
            seen = np.isfinite(problem.readings)
            curves, fields, sigmas = (posterior[x].to_numpy() for x in ("curve", "field", "sigma"))

            def deviance(curve: np.ndarray, field: np.ndarray, sigma: np.ndarray) -> float:
                errors = (problem.readings - curve @ problem.dummies.T - field) / sigma[:, None]
                return (errors**2 + np.log(2 * np.pi * sigma[:, None] ** 2))[seen].sum()

            at_mean = deviance(means["curve"].to_numpy(), means["field"].to_numpy(), sigma)
            draws = np.ndindex(sigmas.shape[:2])
            mean = float(np.mean([deviance(curves[k], fields[k], sigmas[k]) for k in draws]))
        return pd.Series({"mean_deviance": mean, "p_d": mean - at_mean, "dic": 2 * mean - at_mean})


def fit(
    table: pd.DataFrame,
    response: str = "water",
    *,
    knots: ArrayLike | None = None,
    car: Literal["proper", "intrinsic"] = "proper",
    neighbours: Any = None,
    site: str = "site",
    depth: str = "depth",
    treatment: str = "treatment",
    priors: Priors | None = None,
    draws: int = 1000,
    tune: int = 200,
    chains: int = 4,
    seed: int = 1,
    warn: bool = True,
    extend: bool = True,
) -> Fit:
    """Fit a curve over depth for each treatment, with a CAR field and noise in each layer.

    Layers are independent given the curves. If a core that is wet in one layer tends to be wet in
    the next, intervals for anything pooled over depths are too narrow: lesson 09 shows a check.

    Parameters
    ----------
    table
        One date, with one row for each site and depth, in any order. A reading that is NaN or has
        no row is predicted. It may have 3 to 2,000 sites, each under one treatment, and 100 depths.
    response, site, depth, treatment
        Names of its columns.
    knots
        Depths at which the curves may bend, in the table's units; ``[]`` gives straight lines.
        The default is the saturated model, with a separate mean at every depth. All the curves
        together may have 600 coefficients.
    car
        A proper field has precision (D − ρW)/τ². An intrinsic one has ρ = 1, and sums to zero over
        each separate piece of the graph.
    neighbours
        A libpysal Graph whose ids are the sites, or a 0/1 matrix in their sorted order. By default
        columns ``x`` and ``y`` give the Gabriel graph, which on a lattice is the rook's.
    priors
        Scaled to the data by default. See ``Priors``.
    draws, tune, chains
        Draws kept and warm-up draws for each chain, and the number of chains: two or more. A run
        that would take over 1 GB is refused.
    warn
        Give notice of poor convergence. Turn it off only to study a failure.
    extend
        If the run has not converged, go on, to at most eight times its length.

    Examples
    --------
    >>> from ofe_teach import layered
    >>> result = fit(layered.simulate(rows=3).data.query("depth > 240"), knots=[])
    >>> dict(result.contrast([1, 2, 3], [5, 6]).sizes)
    {'chain': 4, 'draw': 1000, 'depth': 3}
    """
    run = Run(draws, tune, chains, seed)
    columns = {"response": response, "site": site, "depth": depth, "treatment": treatment}
    problem = _problem.read(table, columns, knots, neighbours, car)
    priors = priors_for(problem, priors)

    with run.timed():
        layers = Layers(problem)
        _check_memory(layers, run.draws, run.chains)
        gibbs.sample(layers, priors, run, extend)

    deviance = run.kept.pop("deviance")
    run.kept["curve"] = problem.basis @ run.kept["beta"]
    idata, convergence = run.result(_DIMS, problem.coords, ["curve", "field"])
    idata["sample_stats"]["marginal_deviance"] = xr.DataArray(deviance, dims=("chain", "draw"))
    sites, depths = problem.coords["site"], problem.coords["depth"]
    idata["observed_data"] = xr.Dataset(
        {"reading": (("depth", "site"), problem.readings)}, {"depth": depths, "site": sites}
    )
    idata["constant_data"] = xr.Dataset(
        {"neighbours": (("site", "other"), problem.adjacency.toarray() > 0)},
        {"site": sites, "other": sites},
    )
    if warn:
        run.give_notice(convergence)
    return Fit(idata, priors, convergence, problem)


def _check_memory(layers: Layers, draws: int, chains: int) -> None:
    depths, (sites, treatments) = len(layers.count), layers.dummies.shape
    stored = draws * (sites + 4 * treatments)
    working = 6 * sites * (layers.links.shape[1] + treatments + len(layers.pieces))
    remedy = "Use fewer draws, depths or sites, or fewer neighbours for each site."
    check_memory(chains * depths * (stored + working), remedy, _MAX_VALUES)
