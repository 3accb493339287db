"""One model fitted to a whole panel."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ofe_teach import laplace
from ofe_teach._messages import hushed
from ofe_teach._results import COLUMNS
from ofe_teach.regional._impute import filled
from ofe_teach.regional._panel import KEYS, Panel
from ofe_teach.regional.model import Model, _solve


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to a whole panel, as ``regional.fit`` returns it.

    Attributes
    ----------
    panel
        The data, with the model's weather filled in.
    model
        What was fitted.
    posterior
        A ``laplace.Fit``, for its ``dic``, ``effective_parameters`` and ``effect(name)``. The
        names are ``"region"`` (in the map's order), ``"region_trend"``, ``"year_walk"``,
        ``"year_shock"``, ``"interaction"``, ``"linear"`` and, for a column rain, ``"walk(rain)"``
        or ``"independent(rain)"``. A drift is the level ``"year"`` of ``"linear"``.
    """

    panel: Panel
    model: Model
    posterior: laplace.Fit

    @property
    def converged(self) -> bool:
        """True if the search for the most probable SDs succeeded."""
        return self.posterior.converged

    def summary(self) -> pd.DataFrame:
        """The slope of each linear term, then the SD of the noise and of each effect.

        The data fix only the combined SD of noise and interaction, so that is given in their place.
        ``lower``, ``median`` and ``upper`` are repeated as ``"2.5%"``, ``"50%"`` and ``"97.5%"``.
        """
        sds = self.posterior.hyperparameters()
        if self.model.structure == "interaction":
            points = self.posterior.points
            total = np.hypot(points["noise"], points["interaction"])
            mean = points["weight"] @ total
            sd = np.sqrt(points["weight"] @ (total - mean) ** 2)
            sds.loc["noise"] = [mean, sd, mean - 1.96 * sd, mean, mean + 1.96 * sd]
            sds = sds.drop("interaction").rename({"noise": "noise and interaction"})
        parts = [sds.rename("SD of {}".format)]
        if self.model.linear or self.model.drift or self.model.structure == "trend":
            parts.insert(0, self.posterior.effect("linear").rename("slope of {}".format))
        table = pd.concat(parts).rename_axis("parameter")
        return pd.concat([table.set_axis(COLUMNS, axis=1), table.iloc[:, 2:]], axis=1)

    def fitted(self, size: int = 1000, seed: int = 1) -> xr.DataArray:
        """``draws`` of expected yield in the shape of other fits: (chain, draw, year, region)."""
        draws = self.draws(size, seed).assign_coords(draw=np.arange(size))
        return draws.expand_dims(chain=[0]).rename("fitted")

    def predictions(self) -> pd.DataFrame:
        """Each row's ``region``, ``year`` and ``crop_yield``, beside the prediction of a harvest.

        That is its ``mean``, its ``sd``, and a 95% interval from ``"2.5%"`` to ``"97.5%"``.
        """
        return self.panel.data[list(KEYS)].join(self.posterior.predict(quantiles=(0.025, 0.975)))

    def draws(self, size: int = 1000, seed: int = 1, *, noise: bool = False) -> xr.DataArray:
        """Joint draws of expected yield by (draw, year, region); with ``noise``, of a harvest."""
        values = self.posterior.draws(size, seed)["response" if noise else "predictor"]
        return xr.DataArray(
            values.reshape(size, len(self.panel.years), -1),
            {"year": self.panel.years, "region": self.panel.polygons.index.to_numpy()},
            ("draw", "year", "region"),
        )

    def __repr__(self) -> str:
        return f"{self.model.structure.capitalize()} model. {self.posterior!r}"


def fit(panel: Panel, model: Model | None = None, *, warn: bool = True) -> Fit:
    """Fill the gaps in the weather, and fit a model: by default the additive one, with no weather.

    Filled weather is then treated as known. ``regional.model`` states the priors. With ``warn``, a
    search that fails gives notice.

    Examples
    --------
    >>> from ofe_teach import datasets, regional
    >>> wheat = datasets.kansas_wheat()
    >>> fit(regional.panel(wheat.data, wheat.polygons)).draws(10).sizes["region"]
    105
    """
    model = model or Model()
    with nullcontext() if warn else hushed():
        whole = filled(panel, model)
        return Fit(whole, model, _solve(whole.data, whole, model))
