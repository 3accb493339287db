"""Soil water at the Cook Agronomy Farm, and the made-up cores that stand in for it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ofe_teach import kronecker
from ofe_teach._crs import WGS84, project
from ofe_teach.datasets._files import fetch_or_notify

_FILES = "cook_soil_water.csv", "cook_crops.csv", "cook_strips.csv"
_COLUMNS = "year season site x y field strip crop previous_crop depth water".split()  # noqa: SIM905
_SOWN = {"S": "spring", "W": "winter"}
_SPECIES = {"B": "barley", "C": "canola", "L": "lentil", "P": "pea", "W": "wheat"}
_CROPS = {a + b: f"{_SOWN[a]} {_SPECIES[b]}" for a in _SOWN for b in _SPECIES}
_DEPTHS = np.array([15, 46, 76, 107, 137])  # cm, to the middle of each one-foot layer


@dataclass(frozen=True, eq=False, repr=False)
class SoilCores:
    """Soil water, layer by layer, in cores taken each spring and autumn.

    Attributes
    ----------
    data
        One row a reading: ``year``, ``season`` (``"spring"`` or ``"autumn"``), ``site``, ``x`` and
        ``y`` (metres east and north), ``field``, ``strip``, that year's ``crop``, the
        ``previous_crop``, ``depth`` (cm, to the middle of a layer) and ``water`` (% of the soil's
        volume).
    simulated
        True when the numbers were made up by a computer.
    """

    data: pd.DataFrame
    simulated: bool

    def __repr__(self) -> str:
        count, dates = self.data.nunique(), self.data.groupby(["year", "season"]).ngroups
        return (
            f"Cook Farm soil water{' (SIMULATED)' * self.simulated}: {len(self.data):,} readings "
            f"at {count['site']} sites and {count['depth']} depths, on {dates} dates"
        )


def cook_farm() -> SoilCores:
    """Soil water at the USDA's Cook Agronomy Farm, near Pullman, Washington, 1999–2006.

    About 60 sites were cored on each date. From 2002 they lie in one field a year, all of it in
    spring wheat, so the treatment is ``previous_crop``. That is blank in 1999 and for five later
    cores. Six profiles lack layers, and 19 readings exceed a doubtful 60%; all are kept as they
    are. Positions are in UTM zone 11 north.

    If any of the three files is out of reach, this gives notice, and everything is simulated.

    Examples
    --------
    >>> cook_farm().data["depth"].unique().tolist()
    [15, 46, 76, 107, 137]
    """
    files = fetch_or_notify("the Cook Farm soil water", *_FILES)
    data = _join(*map(pd.read_csv, files)) if files else _stand_in()
    order = {"by": ["year", "season", "site", "depth"], "ascending": [True, False, True, True]}
    return SoilCores(data[_COLUMNS].sort_values(**order, ignore_index=True), simulated=not files)


def _join(water: pd.DataFrame, crops: pd.DataFrame, strips: pd.DataFrame) -> pd.DataFrame:
    x, y = project(water[["Longitude", "Latitude"]], WGS84, "EPSG:32611").T
    grown = crops.set_index(["HarvestYear", "ID2"])["Crop"].map(_CROPS)
    strip = water["ID2"].map(strips.set_index("ID2")["TreatmentId"])

    def crop_in(year: pd.Series) -> np.ndarray:
        return grown.reindex(pd.MultiIndex.from_arrays([year, water["ID2"]])).to_numpy()

    return water.assign(
        year=water["Year"],
        season=water["Season"].map({"Spring": "spring", "Fall": "autumn"}),
        site=water["ID2"],
        x=x,
        y=y,
        field=strip.str[0],
        strip=strip,
        crop=crop_in(water["Year"]),
        previous_crop=crop_in(water["Year"] - 1),
        depth=_DEPTHS[water["TopDepth"]],
        water=100 * water["VolumetricWaterContent"],
    )


def _stand_in() -> pd.DataFrame:
    """Three slanting fields of six strips, cored in turn. Canola dries the deeper layers."""
    rng = np.random.default_rng(1999)
    strip, along = np.divmod(np.arange(18 * 10), 10)
    y = 55.0 * along + 27 * (strip % 2) + rng.uniform(-10, 10, strip.size)
    x = 30.0 * strip + 0.7 * y + rng.uniform(-8, 8, strip.size)
    rotation = np.array([_CROPS[code] for code in ("WB", "WP", "SC", "SC", "SP", "SB")])
    sites = pd.DataFrame({"site": np.arange(strip.size) + 1, "x": x, "y": y})
    sites["field"] = np.array(list("ABC"))[strip // 6]
    sites["strip"] = sites["field"] + (strip % 6 + 1).astype(str)
    sites["crop"], sites["previous_crop"] = "spring wheat", rotation[strip % 6]

    across = np.linalg.cholesky(np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / 35))
    down = kronecker.ar1_cholesky(0.7, len(_DEPTHS))
    soil = across @ rng.normal(size=(strip.size, 5))
    drying = np.outer(sites["previous_crop"] == "spring canola", [0.5, 2, 3, 4, 3])
    means = {"spring": [34, 36, 37, 38, 38], "autumn": [15, 16, 19, 24, 29]}
    dates = []
    for year in range(1999, 2007):
        for season, mean in means.items():
            departures = (0.8 * soil + 0.6 * rng.normal(size=soil.shape)) @ down.T
            water = (mean - drying + departures * [2, 3, 4.5, 5.5, 6]).clip(min=2)
            rows = sites.merge(pd.Series(_DEPTHS, name="depth"), "cross")
            rows = rows.assign(year=year, season=season, water=water.ravel())
            dates.append(rows[rows["field"] == "ACB"[year % 3 - 1]])
    return pd.concat(dates)
