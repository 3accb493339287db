"""The model in plain PyMC, and its priors: the one to read and to change.

A reading is its treatment's curve at that depth, plus that layer's CAR field, plus noise. The
priors are of the paper's families, with scales taken from the data because it gives none.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ofe_teach import covariance
from ofe_teach._checks import finite
from ofe_teach.layered._problem import Problem, read

__all__ = ["Priors", "pymc_model"]


@dataclass(frozen=True, eq=False)
class Priors:
    """Priors of the layered model. To change them, pass ``dataclasses.replace(fit.priors, ...)``.

    Parameters
    ----------
    beta_mean, beta_sd
        Normal prior of each term of a curve, the same for every treatment.
    sigma, tau
        A guess for each layer, and 1/σ² ~ Gamma(df/2, rate df·guess²/2); likewise for τ.
    df
        The number of readings that each guess is worth.
    rho
        The two parameters of a Beta prior, so ρ lies between 0 and 1.

    Examples
    --------
    >>> Priors([30, 0], [50, 1], sigma=[1, 1, 2], tau=[2, 2, 4]).rho
    (1.0, 1.0)
    """

    beta_mean: np.ndarray
    beta_sd: np.ndarray
    sigma: np.ndarray
    tau: np.ndarray
    df: float = 2.0
    rho: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        for name in ("beta_mean", "beta_sd", "sigma", "tau"):
            object.__setattr__(self, name, finite(getattr(self, name), f"The prior's {name}"))
        if np.shape(self.rho) != (2,):
            raise ValueError("The prior's rho is a Beta's two parameters, such as (1, 1).")
        for name in ("beta_sd", "sigma", "tau", "df", "rho"):
            values = np.asarray(getattr(self, name), dtype=float)
            if not (np.isfinite(values) & (values > 0)).all():
                raise ValueError(f"The prior's {name} must be positive and finite; got {values}.")


def pymc_model(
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
) -> Any:
    """The model of ``layered.fit``, whose arguments these are, as a ``pymc.Model``.

    Its results have the same names as those of ``layered.fit``. Sample it with
    ``sampling.sample``, on a few layers: NUTS is slow to divide a layer between field and noise.
    """
    import pymc as pm  # Slow to import, and `fit` does without it.

    columns = {"response": response, "site": site, "depth": depth, "treatment": treatment}
    problem = read(table, columns, knots, neighbours, car)
    priors = priors_for(problem, priors)
    layer, core = np.nonzero(np.isfinite(problem.readings))

    def sd(name: str, guess: np.ndarray) -> Any:
        shape = priors.df / 2
        precision = pm.Gamma(f"{name}_precision", shape, shape * guess**2, dims="depth")
        return pm.Deterministic(name, precision**-0.5, dims="depth")

    with pm.Model(coords=problem.coords) as model:
        beta = pm.Normal(
            "beta", priors.beta_mean[:, None], priors.beta_sd[:, None], dims=("term", "treatment")
        )
        curve = pm.Deterministic("curve", problem.basis @ beta, dims=("depth", "treatment"))
        sigma = sd("sigma", priors.sigma)
        tau = sd("tau", priors.tau)

        if car == "proper":  # Each layer's unit field has precision D − ρW.
            rho = pm.Beta("rho", *priors.rho)
            links = problem.adjacency.toarray()
            unit = pm.CAR("z", np.zeros(len(links)), links, rho, tau=1, dims=("depth", "site"))
        else:
            waves = _intrinsic_waves(problem)
            unit = pm.Normal("z", shape=(len(problem.readings), len(waves))) @ waves
        field = pm.Deterministic("field", tau[:, None] * unit, dims=("depth", "site"))

        mean = curve @ problem.dummies.T + field
        observed = problem.readings[layer, core]
        pm.Normal("reading", mean[layer, core], sigma[layer], observed=observed)
    return model


def _intrinsic_waves(problem: Problem) -> np.ndarray:
    """Eigenvectors of D − W, one a row, each times its SD.

    Each separate piece of the graph has a flat one, of eigenvalue 0. Without those, a field sums
    to zero over every piece.
    """
    values, vectors = np.linalg.eigh(covariance.icar_precision(problem.adjacency).toarray())
    flat = len(np.unique(covariance.pieces(problem.adjacency)))
    return (vectors[:, flat:] / np.sqrt(values[flat:])).T


def priors_for(problem: Problem, priors: Priors | None) -> Priors:
    """The reader's own priors, if they are of this problem's size; or else the scaled ones."""
    if priors is None:
        return _scaled(problem)
    depths, terms = problem.basis.shape
    sizes = {"beta_mean": terms, "beta_sd": terms, "sigma": depths, "tau": depths}
    if not isinstance(priors, Priors) or any(
        getattr(priors, name).shape != (size,) for name, size in sizes.items()
    ):
        raise ValueError(
            f"priors must be a layered.Priors with these numbers of values: {sizes}. Start from "
            "the .priors of a fit with the same knots."
        )
    return priors


def _scaled(problem: Problem) -> Priors:
    """Wide priors for the curves, and a guess that noise and field are each a third of an SD."""
    readings = problem.readings
    dummies = problem.dummies
    seen = np.isfinite(readings)
    counts = seen @ dummies
    means = np.nan_to_num(readings) @ dummies / np.maximum(counts, 1)
    squares = np.nansum((readings - means @ dummies.T) ** 2, axis=1)
    spread = np.sqrt(squares / np.maximum((counts - 1).clip(0).sum(axis=1), 1))
    if (flat := spread <= 1e-10 * np.nanmax(abs(readings))).any():
        raise ValueError(
            f"At depth {problem.coords['depth'][flat][0]:g} no two readings of one treatment "
            "differ, so the noise cannot be measured. Drop that layer, or add replicate sites."
        )
    terms = problem.basis.shape[1]
    is_level = np.ones(terms) if problem.knots is None else np.arange(terms) == 0
    return Priors(
        beta_mean=np.nanmean(readings) * is_level,
        beta_sd=10 * np.nanstd(readings) / problem.basis.max(axis=0),
        sigma=spread / 3,
        # Given its n neighbours, a site's field has SD τ/√n.
        tau=spread / 3 * np.sqrt(problem.adjacency.sum(axis=1).mean()),
    )
