"""Save a simulated harvest as a farmer's file, and judge an exported plan by the truth."""

import geopandas as gpd
import pandas as pd

from ofe_teach import fields, prescription, svc

CROP_PRICE, INPUT_PRICE = 180, 1.1


def as_points(table, crs):
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"], crs=crs))


def save_in_degrees(raw, folder):
    points = as_points(raw.data, raw.crs).geometry.to_crs("EPSG:4326")
    table = {"Longitude": points.x, "Latitude": points.y, "Yield (t/ha)": raw.data["crop_yield"]}
    table |= {"Rate (kg N/ha)": raw.data["rate"], "simulated": True}
    pd.DataFrame(table).to_csv(folder / "harvest.csv", index=False, float_format="%.7f")
    return folder / "harvest.csv"


def cells_from_file(raw, folder):
    points = fields.read_trial(save_in_degrees(raw, folder), quiet=True)
    return fields.to_lattice(fields.clean(points))


def judge(raw, path):
    """Lay the saved plan over the true points. Ground that it misses gets the uniform rate."""
    plan, points = gpd.read_file(path).to_crs(raw.crs), as_points(raw.data[["x", "y"]], raw.crs)
    planned = points.sjoin(plan, how="left")["rate"].groupby(level=0).first()
    slope, bend = raw.data["beta1"] - INPUT_PRICE / CROP_PRICE, raw.data["beta2"]

    def profit(rate):
        return CROP_PRICE * (slope * rate + bend * rate**2).mean()

    uniform = -slope.mean() / (2 * bend.mean())
    perfect = profit((-slope / (2 * bend)).clip(lower=0)) - profit(uniform)
    return {
        "covered": planned.notna().mean(),
        "hectares": plan.area.sum() / 10_000,
        "perfect": perfect,
        "captured": (profit(planned.fillna(uniform)) - profit(uniform)) / perfect,
    }


def files_to_plan(raw, folder):
    fit = svc.fit(cells_from_file(raw, folder))
    plan = prescription.optimal_rates(fit, CROP_PRICE, INPUT_PRICE)
    return judge(raw, prescription.write(plan, folder / "plan.geojson", step=5)), fit
