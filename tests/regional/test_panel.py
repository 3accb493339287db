import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from ofe_teach import covariance, regional


def test_neighbours_are_queens_in_the_maps_order(panel):
    queens = covariance.lattice_neighbours(*np.divmod(np.arange(20), 5), kind="queen")
    assert (panel.neighbours != covariance.adjacency(queens)).nnz == 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda code: code.astype(int),
        lambda code: code.astype(float),
        lambda code: code.astype(float).astype(str),
        lambda code: " " + code.str.lstrip("0"),
        lambda code: code.astype("category"),
        lambda code: code.astype(int).astype("Int64"),
    ],
)
def test_codes_match_however_they_are_spelt(table, polygons, panel, spoil):
    shuffled = table.assign(region=spoil(table["region"])).sample(frac=1, random_state=1)
    assert regional.panel(shuffled, polygons).data.equals(panel.data)
    other = regional.panel(table, polygons.assign(region=spoil(polygons["region"])))
    assert other.data["crop_yield"].equals(panel.data["crop_yield"])
    assert regional.forecast(other, 2003)["crop_yield"].count() > 15


def test_own_column_names_and_an_indexed_map(table, polygons, panel):
    own = table.rename(columns={"region": "fips", "year": "season", "crop_yield": "bu"})
    shapes = polygons.rename(columns={"region": "GEOID"}).set_index("GEOID")
    names = {"region": "fips", "year": "season", "crop_yield": "bu", "map_region": "GEOID"}
    assert regional.panel(own, shapes, **names).data.equals(panel.data)


def test_a_region_with_no_rows_is_predicted_from_its_neighbours(table, polygons, panel):
    eastern = polygons["region"][9]
    fit = regional.fit(regional.panel(table[table["region"] != eastern], polygons))
    by_region = fit.predictions().groupby("region")[["mean", "sd"]].mean()
    assert by_region["mean"][eastern] > table["crop_yield"].mean() + 5
    assert by_region["sd"].idxmax() == eastern


def test_an_island_gives_notice_and_is_fitted(table, polygons):
    polygons.loc[4, "geometry"] = shapely.box(9, 9, 10, 10)
    island = polygons["region"][4]
    with pytest.warns(regional.MapWarning, match=f"touch no other.*{island}"):
        fit = regional.fit(regional.panel(table, polygons))
    rows = fit.predictions().query("region == @island").dropna()
    assert fit.converged and rows["mean"].mean() == pytest.approx(rows["crop_yield"].mean(), abs=4)


def test_a_map_far_larger_than_the_table_gives_notice(table, polygons):
    with pytest.warns(regional.MapWarning, match="15 of the map's 20"):
        regional.panel(table.head(5), polygons)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.replace({"region": {"01003": "99998"}}), "not on the map: 99998"),
        (lambda t: pd.concat([t, t.query("region == '01003'").head(1)]), "01003 in 2001"),
        (lambda t: pd.concat([t, t.head(1).assign(region=1003)]), "01003 in 2001"),
        (lambda t: t.drop(columns="year"), "Set year="),
        (lambda t: t.assign(year=t["year"] + 0.5), "whole year"),
        (lambda t: t.assign(year=t["year"].shift()), "whole year"),
        (lambda t: t.assign(year=pd.to_datetime(t["year"].astype(str))), "dates"),
        (lambda t: t.assign(region=t["region"].shift()), "needs a region"),
        (lambda t: t.fillna({"crop_yield": -999}), "negative: -999"),
        (lambda t: t.fillna({"crop_yield": np.inf}), r"'crop_yield': \d+ infinite"),
        (lambda t: t.astype(object).fillna({"crop_yield": "(D)"}), r"\(D\)"),
        (lambda t: pd.concat([t, t[["rain"]]], axis=1), "called rain"),
        (lambda t: t.head(0), "with rows"),
        (lambda t: t.sample(2501, replace=True).assign(year=range(2501)), "the limit is 50,000"),
    ],
)
def test_bad_tables_are_refused(table, polygons, spoil, message):
    with pytest.raises(ValueError, match=message):
        regional.panel(spoil(table), polygons)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.iloc[1:], "not on the map"),
        (lambda p: gpd.GeoDataFrame(pd.concat([p, p.head(1)])), "dissolve"),
        (lambda p: p.rename(columns={"region": "id"}), "map_region="),
        (lambda p: p.assign(region=p["region"].shift()), "no code"),
        (lambda p: p.set_geometry(p.centroid), "no polygon"),
        (lambda p: p.set_geometry(p.geometry.shift()), "no polygon"),
        (lambda p: p.set_geometry(p.buffer(-0.01)), "No two regions touch"),
        (pd.DataFrame, "GeoDataFrame"),
    ],
)
def test_bad_maps_are_refused(table, polygons, spoil, message):
    with pytest.raises(ValueError, match=message):
        regional.panel(table, spoil(polygons))
