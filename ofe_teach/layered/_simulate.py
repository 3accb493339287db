"""A made-up trial of the size of the Liverpool Plains one, with a known truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ofe_teach import covariance, kronecker
from ofe_teach._checks import whole

_DEPTHS = np.arange(20.0, 301, 20)
_CORNERS = [20, 80, 140, 200, 300]
# Water (% of volume) at those depths. Only treatment 8 still changes below 200 cm.
_CURVES: dict[int, list[float]] = {
    1: [36, 42, 44, 45, 45],
    2: [38, 43, 44, 45, 45],
    3: [34, 41, 44, 45, 45],
    4: [33, 39, 43, 44.5, 44.5],
    5: [33, 38, 42, 44, 44],
    6: [32, 39, 42, 44, 44],
    7: [29, 33, 36, 40, 40],
    8: [29, 33, 37, 41, 38.5],
    9: [30, 35, 40, 43, 43],
}
_NOISE = [1.6, 0.9, 0.6, 0.7, 1.1]  # σ at those depths; τ is 2.5 times as much


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated trial, as ``layered.simulate`` returns it.

    Attributes
    ----------
    data
        A table for ``layered.fit``: ``site``, ``x``, ``y``, ``treatment``, ``depth`` (cm) and
        ``water`` (% of the soil's volume).
    truth
        ``curve``, ``field``, ``sigma``, ``tau`` and ``rho``, as the posterior names them.
    simulated
        Always True.
    """

    data: pd.DataFrame
    truth: xr.Dataset
    simulated: bool = True

    def __repr__(self) -> str:
        return "SIMULATED trial: {site} sites × {depth} depths, {treatment} treatments".format_map(
            self.truth.sizes
        )


def simulate(
    rows: int = 6, rho: float = 0.4, *, between_layers: float = 0.0, seed: int = 1
) -> Simulation:
    """Soil water at ``rows`` × 18 sites and 15 depths, under nine treatments.

    The curves are splines that bend at 80, 140 and 200 cm. They are invented, to follow the paper's
    account: treatments 1–3 are long fallow, 4 continuous and 5–6 response cropping, and 7–9
    pasture. Each row holds every treatment twice, at random. Sites are 10 m apart.

    Parameters
    ----------
    rows
        At most 100.
    rho
        The CAR parameter of every layer, with the rook's neighbours; between −1 and 1.
    between_layers
        Correlation of adjacent layers, in field and noise alike. The model assumes that it is 0.

    Examples
    --------
    >>> simulate()
    SIMULATED trial: 108 sites × 15 depths, 9 treatments
    """
    rows = whole(rows, "rows", 1, 100)
    if not -1 < between_layers < 1:
        raise ValueError(f"between_layers must lie between −1 and 1; got {between_layers!r}.")
    rng = np.random.default_rng(seed)
    row, col = np.divmod(np.arange(rows * 18), 18)
    precision = covariance.car_precision(covariance.lattice_neighbours(row, col), rho)
    treatment = rng.permuted(np.tile(np.arange(9), (rows, 2)), axis=1).ravel()

    curve = np.column_stack([np.interp(_DEPTHS, _CORNERS, values) for values in _CURVES.values()])
    sigma = np.interp(_DEPTHS, _CORNERS, _NOISE)
    tau = 2.5 * sigma
    down = kronecker.ar1_cholesky(between_layers, len(_DEPTHS))
    for_field, for_noise = down @ rng.normal(size=(2, len(_DEPTHS), len(row)))
    field = tau[:, None] * for_field @ np.linalg.cholesky(covariance.from_precision(precision)).T
    water = curve[:, treatment] + field + sigma[:, None] * for_noise

    sites = pd.DataFrame({"site": np.arange(len(row)), "x": 10.0 * col, "y": 10.0 * row})
    data = sites.assign(treatment=treatment + 1).merge(pd.Series(_DEPTHS, name="depth"), "cross")
    truth = xr.Dataset(
        {
            "curve": (("depth", "treatment"), curve),
            "field": (("depth", "site"), field),
            "sigma": ("depth", sigma),
            "tau": ("depth", tau),
            "rho": rho,
        },
        {"depth": _DEPTHS, "treatment": list(_CURVES), "site": sites["site"].to_numpy()},
    )
    return Simulation(data.assign(water=water.T.ravel()), truth)
