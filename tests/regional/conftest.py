import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from ofe_teach import regional


@pytest.fixture
def polygons():
    """Twenty squares, 5 × 4, whose codes begin with a zero and are not in order."""
    north, east = np.divmod(np.arange(20), 5)
    codes = [f"01{number:03}" for number in np.random.default_rng(1).permutation(20)]
    return gpd.GeoDataFrame(
        {"region": codes}, geometry=shapely.box(east, north, east + 1, north + 1)
    )


@pytest.fixture
def table(polygons):
    """Six simulated years. Yield gains 0.1 a unit of rain, and loses 4 a unit of heat."""
    rng = np.random.default_rng(2)
    year, place = np.divmod(np.arange(120), 20)
    east = place % 5
    rain = (18 + east + rng.normal(0, 2, 6)[year] + rng.normal(0, 1, 120)) ** 2
    heat = 25 + rng.normal(0, 1, 6)[year] + rng.normal(0, 0.7, 120)
    crop = 150 + 5 * east + 0.1 * rain - 4 * heat + rng.normal(0, 6, 6)[year]
    values = pd.DataFrame({"crop_yield": crop + rng.normal(0, 3, 120), "rain": rain, "heat": heat})
    values = values.mask(rng.random(values.shape) < 0.08)
    return values.assign(region=polygons["region"].to_numpy()[place], year=2001 + year)


@pytest.fixture
def panel(table, polygons):
    return regional.panel(table, polygons)
