"""Popoff's (2014) models of yield by region and year, as sums of ``laplace`` effects.

::

    yield[region, year] = intercept + BYM[region] + time + weather + Normal(0, noise)

The BYM effect is a map on which touching regions are alike, plus an independent value for each.
Time is nothing, a line for each region, or a random walk and an independent shock over the years.
Weather enters as straight lines, as random walks over bins, or as independent effects. A drift is
one line in time. ``Model`` chooses among these.

The intercept and the slopes have flat priors. Every SD has an exponential prior whose mean is the
SD of the yields; for the regions' trends, that is divided by the SD of the years. Gaps in the
weather are filled first, and then treated as known. ``laplace.model`` defines each effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ofe_teach import laplace
from ofe_teach._checks import one_of
from ofe_teach.regional._panel import KEYS, Panel, floats

__all__ = ["Model", "pymc_model"]

_METHODS = ("model", "neighbours", "year_mean")
_STRUCTURES = ("spatial", "trend", "additive", "interaction")
_BINS = 12


@dataclass(frozen=True)
class Model:
    """What to fit. Every model has an intercept, a BYM effect of region and normal noise.

    Parameters
    ----------
    structure
        What else it has. ``"spatial"``: nothing. ``"trend"``: a line in time for each region
        (the thesis's Model 2). ``"additive"``: a random walk and an independent effect of year
        (Model 3). ``"interaction"``: those, and an independent effect of each region-year
        (Model 1), which only the priors can tell from noise.
    linear, walks
        Weather columns that enter as straight lines, and as random walks over 12 bins of equal
        width. A column may be in both.
    impute
        How gaps in that weather are filled: see ``regional.impute``.
    square_root
        The columns whose gaps are modelled on the square-root scale, such as rain.
    independent
        Weather columns with an unrelated effect for each distinct value, as the thesis has for
        temperature. Round a column first, or nearly every row has its own, which is more noise.
    drift
        Add one straight line in time, shared by all regions. The ``"trend"`` structure always has
        it.

    Examples
    --------
    >>> Model(linear=["rain", "tmax"], walks="rain").weather
    ['rain', 'tmax']
    """

    structure: str = "additive"
    linear: Sequence[str] = ()
    walks: Sequence[str] = ()
    impute: str = "model"
    square_root: Sequence[str] = ()
    independent: Sequence[str] = ()
    drift: bool = False

    def __post_init__(self) -> None:
        for field in ("linear", "walks", "square_root", "independent"):
            names = getattr(self, field)
            distinct = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
            object.__setattr__(self, field, distinct)
        one_of(self.structure, "structure", _STRUCTURES)
        one_of(self.impute, "impute", _METHODS)
        if keys := [name for name in self.weather if name in KEYS]:
            raise ValueError(f"{keys[0]!r} is not weather. Take it out of the model's columns.")
        if unused := [name for name in self.square_root if name not in self.weather]:
            raise ValueError(f"{unused[0]!r} is in square_root, so put it in linear or walks too.")

    @property
    def weather(self) -> list[str]:
        """The columns that the model uses."""
        return list(dict.fromkeys([*self.linear, *self.walks, *self.independent]))


def pymc_model(panel: Panel, model: Model | None = None) -> Any:
    """The model of ``regional.fit`` as a ``pymc.Model``, with its effects under the same names.

    NUTS mixes badly in the interaction model, whose noise and interaction it cannot tell apart.
    """
    from ofe_teach.regional._impute import filled  # It fills gaps with a Model of this file.

    model = model or Model()
    rows = filled(panel, model).data
    return laplace.pymc_model(floats(rows, "crop_yield"), _effects(rows, panel, model))


def _effects(rows: pd.DataFrame, panel: Panel, model: Model) -> dict[str, Any]:
    """The model's effects on these rows, whose weather has no gaps. The panel gives the map."""
    years = rows["year"].to_numpy()
    seen = years[rows["crop_yield"].notna()]
    needed = 1 if model.structure == "spatial" and not model.drift else 2
    if (known := len(np.unique(seen))) < needed:
        raise ValueError(
            f"The {model.structure} model needs yields from at least {needed} "
            f"year{'s' * (needed > 1)}, and has {known} to learn from. Give it more."
        )
    place = panel.polygons.index.get_indexer(rows["region"])
    linear = rows[list(model.linear)]
    terms = {"region": laplace.bym(place, panel.neighbours)}
    time = years - seen.mean()
    if model.drift or model.structure == "trend":
        linear = linear.assign(year=time)
    if model.structure == "trend":
        terms["region_trend"] = laplace.independent(place, weights=time)
    if model.structure in ("additive", "interaction"):
        terms["year_walk"] = laplace.rw1(years)
        terms["year_shock"] = laplace.independent(years)
    if model.structure == "interaction":
        year = np.unique(years, return_inverse=True)[1]
        terms["interaction"] = laplace.independent(year * len(panel.polygons) + place)
    if not linear.empty:
        terms["linear"] = laplace.fixed(linear)
    for name in model.walks:
        terms[f"walk({name})"] = laplace.rw1(_bin_middles(rows[name]))
    for name in model.independent:
        terms[f"independent({name})"] = laplace.independent(rows[name])
    return terms


def _solve(rows: pd.DataFrame, panel: Panel, model: Model, **options: Any) -> laplace.Fit:
    """Fit these rows. The priors take their scale from the yields that are not NaN."""
    return laplace.fit(floats(rows, "crop_yield"), _effects(rows, panel, model), **options)


def _bin_middles(values: pd.Series) -> np.ndarray:
    low = values.min()
    width = (values.max() - values.min()) / _BINS
    if not width:
        raise ValueError(f"{values.name!r} never varies, so take it out of walks.")
    return low + width * (np.minimum((values.to_numpy() - low) // width, _BINS - 1) + 0.5)
