"""A trial as the model sees it: standard units, parcels, strips, plots, and knots for its maps."""

from copy import copy
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from ofe_teach import fields, laplace
from ofe_teach._checks import MAX_CELLS, check_trial, observations
from ofe_teach._lattice import find_steps
from ofe_teach._tried import find_plots
from ofe_teach.fields import Trial
from ofe_teach.own_field._layout import without_strays

_FINE_KNOTS = 3000
_COARSE_KNOTS = 250
LEAST_YIELDS = 20
_LEAST_PARCEL = 10  # cells
_MOST_PARCELS = 20


class Knots:
    """Points of a coarser lattice. A cell blends the values of the four around it."""

    def __init__(self, trial: Trial, spacing: np.ndarray) -> None:
        position = np.column_stack(trial.positions)
        last = position.max(axis=0)
        between = position * np.ceil(last / spacing.clip(min=1)) / last  # Knots lie on both edges.
        corners = np.array([between // 1 + step for step in product((0, 1), repeat=2)])
        shares = (1 - abs(corners - between)).prod(axis=2)
        used = shares > 1e-9
        knots, knot = np.unique(corners[used].astype(int), axis=0, return_inverse=True)
        self.blend = sparse.csr_array((shares[used], (np.nonzero(used)[1], knot)))
        self.map = cache(lambda scale, order=1: _besag(knots, scale, order).weighted(self.blend))


def _besag(knots: np.ndarray, scale: float, order: int) -> laplace.Effect:
    number = np.full(knots.max(axis=0) + 2, -1)
    number[*knots.T] = np.arange(len(knots))
    ahead = np.array([number[*(knots + step).T] for step in ((1, 0), (0, 1))])
    pairs = np.nonzero(ahead >= 0)[1], ahead[ahead >= 0]
    links = sparse.coo_array((np.ones(len(pairs[0])), pairs), (len(knots),) * 2)
    return laplace.besag(np.arange(len(knots)), links + links.T, scale=scale, order=order)


def on_lattice(trial: Trial) -> Trial:
    """A checked copy of the trial, with its points averaged into cells if they are not yet."""
    check_trial(trial)
    trial = replace(trial) if "row" in trial.data else fields.to_lattice(trial)
    if np.prod(trial.shape) > 10 * MAX_CELLS or len(trial.data) > MAX_CELLS:
        raise ValueError(
            f"The trial has {len(trial.data):,} cells on a {trial.shape[0]:,} × "
            f"{trial.shape[1]:,} lattice, and the limit is {MAX_CELLS:,} cells. Give "
            "fields.to_lattice a larger cell_size; row and col should count cells, not metres."
        )
    return trial


class Site:
    """The cells of a trial, in its order. Stray rates have lost their yields."""

    def __init__(self, trial: Trial) -> None:
        self.given = on_lattice(trial)
        self.trial = trial = without_strays(self.given)
        cells = trial.data
        crop_yield, rate = observations(trial)
        steps = _checked_steps(cells, rate)

        self.centre = crop_yield.mean()
        self.spread = crop_yield.std()
        self.crop_yield = (cells["crop_yield"].to_numpy() - self.centre) / self.spread
        self.lowest = rate.min()
        self.highest = rate.max()
        self.rate = cells["rate"].fillna(rate.mean()).clip(self.lowest, self.highest).to_numpy()

        self.strip = cells["col"].to_numpy()
        self.parcel = _parcels(trial)
        self.plot = np.full(len(cells), -1)
        self.plot[self.seen] = find_plots(cells[self.seen])
        # Plots that are whole strips, or single cells, would only repeat another term.
        plots = pd.DataFrame({"plot": self.plot, "strip": self.strip})[self.seen]
        are_strips = len(plots.drop_duplicates()) == plots.nunique().min()
        self.plots_matter = not are_strips and self.plot.max() < 0.7 * len(rate)
        self.others = other_terms(self.trial)

        side = np.sqrt(len(cells) * steps.prod())
        self._reach = (side / np.sqrt(_COARSE_KNOTS) / steps).clip(min=2)  # in cells
        self.coarse_knots = Knots(trial, self._reach)
        fine = side / np.sqrt(_FINE_KNOTS) / steps if len(cells) > _FINE_KNOTS else np.ones(2)
        self.fine_knots = Knots(trial, fine)

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.crop_yield)

    @property
    def ground(self) -> np.ndarray:
        """How far nearby yields lie above the field's one quadratic, standardised."""
        seen = self.seen
        curve = np.polynomial.Polynomial.fit(self.rate[seen], self.crop_yield[seen], 2, full=True)
        above = np.nan_to_num(self.crop_yield - curve[0](self.rate))
        grids = np.nan_to_num([self.trial.to_grid(above), self.trial.to_grid(seen)])
        total, weight = ndimage.gaussian_filter(grids, (0, *self._reach), mode="constant")
        nearby = (total / (weight + 0.01))[self.trial.positions]  # Far from any yield, it is 0.
        # The floor keeps rounding errors from passing for a pattern.
        return (nearby - nearby.mean()) / max(nearby.std(), 1e-3)

    def hiding(self, hidden: np.ndarray) -> "Site":
        site = copy(self)
        site.crop_yield = np.where(hidden, np.nan, self.crop_yield)
        return site


def _checked_steps(cells: pd.DataFrame, rate: np.ndarray) -> np.ndarray:
    """The length and width of a cell."""
    if rate.min() < 0:
        raise ValueError(
            f"A rate of {rate.min():g} cannot have been applied. Give the rates themselves, and "
            "not their differences from the usual one."
        )
    lattice = find_steps(cells)
    if len(rate) < LEAST_YIELDS or lattice is None:
        raise ValueError(
            f"A response needs {LEAST_YIELDS} cells with a yield, in two or more rows and "
            f"columns; there are {len(rate)}. Use smaller cells, or more of the trial."
        )
    return np.linalg.norm(lattice[1:], axis=1)


def _parcels(trial: Trial) -> np.ndarray:
    """Number the separate pieces of the field. A scrap counts as part of the nearest."""
    piece = ndimage.label(np.isfinite(trial.to_grid("x")))[0]
    size = np.bincount(piece[piece > 0])
    largest = np.argsort(-size, kind="stable")[:_MOST_PARCELS]
    kept = np.isin(piece, largest[size[largest] >= min(_LEAST_PARCEL, int(size.max()))])
    nearest = ndimage.distance_transform_edt(~kept, return_distances=False, return_indices=True)
    return np.unique(piece[*nearest][trial.positions], return_inverse=True)[1]


def other_terms(trial: Trial) -> pd.DataFrame:
    """Columns for whatever else varied: a quadratic in a number, and a term for each label."""
    columns: dict[Any, pd.Series] = {}
    for name in trial.covariates:
        values = trial.data[name]
        if not pd.api.types.is_numeric_dtype(values):
            columns |= pd.get_dummies(values, prefix=name, dtype=float).to_dict("series")
        elif values.std() > 0:
            columns[name] = ((values - values.mean()) / values.std()).fillna(0)
            columns[f"{name}²"] = columns[name] ** 2
    return pd.DataFrame(columns)
