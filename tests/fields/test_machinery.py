"""Each rule about the combine or the trial finds its fault, and leaves a good harvest alone."""

import re
from dataclasses import replace
from functools import cache

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from ofe_teach import fields, simulate
from ofe_teach.fields._passes import find_passes

pytestmark = pytest.mark.filterwarnings("ignore:The rule .* took most", "ignore:No point is left")
NO_MARGINS = {"edge": 0, "boundary": 0}


@cache
def harvest(*artefacts):
    return simulate.harvest(200, 2, artefacts=artefacts, bearing=35)


def shuffled(trial):
    return replace(trial, data=trial.data.sample(frac=1, random_state=1))


def reasons(raw, **options):
    dropped = fields.clean(raw, **options).dropped.drop_duplicates(["x", "y"])
    return raw.data.merge(dropped, "left", ["x", "y"])["reason"].fillna("kept")


def driven(count=12, width=10.0, length=120.0, step=4.0, seed=1):
    """Passes north and back again, in the order of logging, over an even crop of 8."""
    rng = np.random.default_rng(seed)
    passes = []
    for number in range(count):
        y = np.arange(rng.uniform(0, step), length, step)[:: (-1) ** number]
        passes.append(pd.DataFrame({"x": width * (number + 0.5), "y": y, "lap": number}))
    table = pd.concat(passes, ignore_index=True)
    return table.assign(crop_yield=rng.normal(8, 0.1, len(table)), rate=100.0)


def strips(rates, slope=0.02, **layout):
    table = driven(len(rates), **layout)
    table["rate"] = np.array(rates, dtype=float)[table["lap"]]
    return table.assign(crop_yield=table["crop_yield"] + slope * table["rate"])


@pytest.mark.parametrize("known", ["order", "time", "heading", "nothing"])
def test_curved_passes_are_recovered_from_whatever_is_known(known):
    table = driven(length=300, step=3).eval("x = x + 30 * sin(y / 60)")
    travel = (-1) ** table["lap"] * (0.5 * np.cos(table["y"] / 60) + 1j)
    table = table.assign(travel=travel, time=table.index, heading=90 - np.angle(travel, deg=True))
    table = table.drop(columns=list({"time", "heading"} - {known}))
    table = table if known == "order" else table.sample(frac=1, random_state=1)
    passes = find_passes(table)
    assert len(set(zip(passes.number[passes.reading], table["lap"], strict=True))) == 12
    assert passes.number.max() == 11 and passes.width == pytest.approx(9.5, abs=0.5)
    assert passes.directed == (known != "nothing")
    agreement = np.cos(np.angle(passes.direction[passes.reading] / table["travel"].to_numpy()))
    assert (agreement if passes.directed else abs(agreement)).min() > 0.99


def test_a_stated_width_is_used_and_scattered_points_have_no_passes():
    assert find_passes(driven().assign(width=7.5)).width == 7.5
    x, y = np.random.default_rng(1).uniform(0, 200, (2, 2000))
    assert find_passes(pd.DataFrame({"x": x, "y": y})) is None


def test_rows_that_hold_each_pass_in_two_instalments_are_not_a_second_harvest():
    table = driven(length=400, step=2)
    instalment = np.random.default_rng(1).random(len(table)) < 0.5
    trial = fields.Trial(pd.concat([table[instalment], table[~instalment]]))
    assert (reasons(trial, **NO_MARGINS) == "kept").mean() > 0.99


@pytest.mark.parametrize("shared", ["yield", "time", "order"])
def test_the_sections_of_a_header_are_one_pass_and_the_lattice_follows_it(shared):
    table = driven(6, width=9, length=60, step=1.8).rename_axis("time").reset_index()
    table = table.merge(pd.DataFrame({"side": np.arange(-3.75, 4, 1.5)}), "cross")
    table["x"] += table["side"]
    if shared != "yield":
        table["crop_yield"] += 0.001 * table["side"]
    trial = fields.Trial(table if shared == "time" else table.drop(columns="time"))
    trial = trial if shared == "order" else shuffled(trial)
    assert (np.bincount(find_passes(trial.data).number) > 25).sum() == 6
    cells = fields.to_lattice(fields.clean(trial))
    assert np.nanmax(abs(np.diff(cells.to_grid("x"), axis=0))) < 0.2


@pytest.mark.parametrize("order", [lambda trial: trial, shuffled])
@pytest.mark.parametrize(
    ("artefact", "fault", "rules"),
    [
        ("headlands", "headland", ["headland"]),
        ("turns", "turn", ["turn", "global outlier", "start or end of pass", "local outlier"]),
        ("ramps", "ramp", ["start or end of pass"]),
        ("overlaps", "overlap", ["covered twice"]),
    ],
)
def test_each_artefact_is_taken_by_its_rule(artefact, fault, rules, order):
    raw = order(harvest(artefact))
    found = reasons(raw, **NO_MARGINS)
    spoiled = raw.data["fault"] == fault
    assert found[spoiled].isin(rules).mean() > 0.9
    # With no direction of travel, the longer ramp is taken from both ends.
    assert (found[~spoiled] == "kept").mean() > (0.9 if order is shuffled else 0.97)


def test_a_logged_turn_is_named_as_one():
    raw = harvest("turns")
    assert (reasons(raw, **NO_MARGINS)[raw.data["fault"] == "turn"] == "turn").mean() > 0.9


@pytest.mark.parametrize("order", [lambda trial: trial, shuffled])
@pytest.mark.parametrize("bend", [0, 30])
def test_no_rule_touches_a_good_harvest_on_straight_or_curved_passes(bend, order):
    raw = simulate.harvest(300, 2, artefacts=[], bearing=0)
    raw = order(replace(raw, data=raw.data.eval(f"x = x + {bend} * sin(y / 80)")))
    tidy = fields.clean(raw, **NO_MARGINS, skip="local outlier")
    pd.testing.assert_frame_equal(tidy.data, raw.data)
    assert tidy.doubts == tidy.confounded == tidy.covariates == ()


def test_the_flow_delay_is_undone_and_no_yield_is_lost():
    raw = harvest("delay")
    tidy = fields.clean(raw, **NO_MARGINS)
    assert "Yields were moved back 12 m for the flow delay." in tidy.notes
    assert (tidy.data["crop_yield"] - tidy.data["true_yield"]).std() < 0.42  # The noise is 0.4.
    assert (tidy.dropped["reason"] == "flow delay").sum() == 6 * 30
    assert sorted([*tidy.data["crop_yield"], *tidy.dropped["crop_yield"]]) == sorted(
        raw.data["crop_yield"]
    )
    unmoved = fields.clean(raw, skip="flow delay").data.merge(raw.data, on=["x", "y"])
    assert (unmoved["crop_yield_x"] == unmoved["crop_yield_y"]).all()


def test_a_poor_headland_at_the_usual_rate_does_not_pass_for_a_response():
    plots = strips([50, 50, 100, 100, 150, 150] * 2 + [50, 50], slope=0, step=5)
    across = driven(6, length=140, step=5, seed=2).rename(columns={"x": "y", "y": "x"})
    across["y"] += np.where(across["lap"] < 3, -30, 90)
    across["crop_yield"] -= 2
    kept = fields.clean(fields.Trial(pd.concat([plots, across]))).data
    np.testing.assert_allclose(kept.groupby("rate")["crop_yield"].mean(), [8, 8, 8], atol=0.05)


def test_every_cell_is_level_once_the_ramps_are_gone():
    table = driven(step=5)
    lap = table.groupby("lap")
    table["crop_yield"] *= (np.minimum(lap.cumcount(), lap.cumcount(False)) / 6 + 0.3).clip(0, 1)
    cells = fields.to_lattice(fields.clean(fields.Trial(table))).data
    np.testing.assert_allclose(cells["crop_yield"].dropna(), 8, atol=0.3)


def test_a_gap_that_the_reader_left_in_a_pass_is_not_an_end():
    raw = harvest("ramps")
    gap = (raw.data.index % 100).isin(range(45, 60))
    raw = replace(raw, data=raw.data[~gap], dropped=raw.data[gap].assign(reason="no applied rate"))
    found = reasons(raw, **NO_MARGINS).to_numpy()
    assert (found[raw.data["fault"] == ""] == "kept").mean() > 0.98


def wide_header(header, plot, rates):
    table = driven(int(plot * len(rates) / header), width=header, length=160, step=5)
    under = table["x"].to_numpy()[:, None] + header * np.linspace(-0.495, 0.495, 99)
    under = np.array(rates, dtype=float)[(under // plot).astype(int)]
    table["rate"] = under[:, 49]
    table["crop_yield"] += 0.02 * under.mean(axis=1)
    sides = plot * np.arange(len(rates))
    design = pd.DataFrame({"geometry": shapely.box(sides, 0, sides + plot, 160), "rate": rates})
    return fields.Trial(table), design


@pytest.mark.parametrize(
    ("known", "error"), [("polygons", 0.0005), ("points", 0.0005), ("nothing", 0.002)]
)
def test_a_header_that_spans_two_rates_does_not_flatten_the_response(known, error):
    def slope(**options):
        cells = fields.to_lattice(fields.clean(trial, **options)).data.dropna()
        return np.polyfit(cells["rate"], cells["crop_yield"], 1)[0]

    trial, design = wide_header(13, 18, [0, 150, 50, 200, 100, 0, 200, 50, 150])
    if known == "points":
        design[["x", "y"]] = shapely.get_coordinates(shapely.centroid(design.pop("geometry")))
    trial = replace(trial, applied=None if known == "nothing" else design)
    assert slope(skip="header across rates") < 0.016
    assert slope() == pytest.approx(0.02, abs=error)


@pytest.mark.parametrize("column", ["rate", "treatment"])
def test_the_reader_hands_on_its_map_and_a_treatment_that_is_gone_is_named(column, tmp_path):
    trial, design = wide_header(13, 18, [0, 150, 50, 200, 100, 0, 200, 50, 150])
    points = trial.data[["x", "y", "crop_yield"]] + [500_000, 5_000_000, 0]
    points.to_csv(tmp_path / "yield.csv", index=False)
    design[column] = design.pop("rate").map(float if column == "rate" else "N{}".format)
    design = geopandas.GeoDataFrame(design, crs="EPSG:32631")
    design.set_geometry(design.translate(500_000, 5_000_000)).to_file(tmp_path / "design.gpkg")
    raw = fields.read_trial(tmp_path / "yield.csv", tmp_path / "design.gpkg", crs="EPSG:32631")
    tidy = fields.clean(raw, **NO_MARGINS)
    # Only these passes lie wholly in one strip.
    assert set((tidy.data["x"] - 500_000).round(1)) == {6.5, 45.5, 97.5, 136.5}
    assert re.match("No point is left at N?100, N?150.* N?200", fields.to_lattice(tidy).doubts[-1])


def test_a_few_plots_that_may_not_fit_the_passes_bring_a_doubt():
    trial = wide_header(9, 12, [0, 100, 50, 200, 100, 0, 200, 50])[0]
    with pytest.warns(UserWarning, match="may not fit the plots"):
        fields.clean(trial, **NO_MARGINS)


def test_a_header_that_fits_the_plots_on_the_map_loses_nothing():
    trial, design = wide_header(9, 18, [0, 150, 50, 200, 100, 0])
    assert fields.clean(replace(trial, applied=design), **NO_MARGINS).dropped.empty


def test_if_every_pass_spans_two_rates_they_are_kept_with_a_doubt():
    trial, design = wide_header(13, 9, [0, 100, 50, 200] * 4)
    with pytest.warns(UserWarning, match="nearly every pass"):
        tidy = fields.clean(replace(trial, applied=design), **NO_MARGINS)
    assert "header across rates" not in set(tidy.dropped["reason"])


@pytest.mark.parametrize(("seed", "mixed", "mean"), [(1, False, 2), (2, False, 2), (2, True, 3.5)])
def test_two_harvests_of_the_same_ground_bring_a_notice(seed, mixed, mean):
    cuts = [driven().eval("crop_yield = crop_yield - 6"), driven(seed=seed)]
    cuts[1]["crop_yield"] -= 3
    trial = fields.Trial(pd.concat(cuts))
    with pytest.warns(UserWarning, match="covered twice"):
        tidy = fields.clean(shuffled(trial) if mixed else trial)
    assert any("covered twice" in doubt for doubt in tidy.doubts)
    assert tidy.data["crop_yield"].mean() == pytest.approx(mean, abs=0.2)


@pytest.mark.parametrize("sign", ["yields", "width"])
def test_a_second_harvest_between_the_passes_of_the_first_brings_a_notice(sign):
    second = driven(seed=2).eval("x = x + 5")
    second["crop_yield"] -= 3 * (sign == "yields")
    table = pd.concat([driven(), second])
    with pytest.warns(UserWarning, match="may have been covered twice"):
        fields.clean(fields.Trial(table.assign(width=10.0) if sign == "width" else table))


def test_errors_in_position_are_not_turns_or_overlaps():
    table = driven(30, width=4.6, length=160, step=2)
    table[["x", "y"]] += np.random.default_rng(1).normal(0, 0.4, (len(table), 2))
    tidy = fields.clean(fields.Trial(table), **NO_MARGINS)
    assert len(tidy.dropped) < 0.02 * len(table) and tidy.doubts == ()


def test_many_points_with_no_passes_bring_a_doubt():
    x, y = np.random.default_rng(1).uniform(0, 200, (2, 2000))
    with pytest.warns(UserWarning, match="No passes could be traced"):
        fields.clean(fields.Trial(pd.DataFrame({"x": x, "y": y, "crop_yield": 8, "rate": 1})))


def test_a_pass_that_goes_on_in_later_rows_has_no_ramp_there():
    raw = harvest("ramps")
    middle = (raw.data.index % 100).isin(range(40, 60)) & (raw.data.index // 100 % 3 == 0)
    raw = replace(raw, data=pd.concat([raw.data[~middle], raw.data[middle]]))
    found = reasons(raw, **NO_MARGINS)
    assert (found[raw.data["fault"] == ""] == "kept").mean() > 0.98
    assert (found[raw.data["fault"] == "ramp"] == "start or end of pass").mean() > 0.9


def test_the_edge_is_measured_from_a_boundary():
    table = driven()
    found = reasons(fields.Trial(table, boundary=shapely.box(-50, -50, 100, 200)), edge=10)
    expected = np.select(
        [table["x"] > 100, table["x"] > 90], ["outside the boundary", "field edge"], "kept"
    )
    assert (found == expected).all()


def test_passes_across_the_ends_far_from_the_boundary_are_no_headland():
    raw = harvest("headlands")
    outline = shapely.MultiPoint(raw.data[["x", "y"]].to_numpy()).convex_hull
    assert (reasons(replace(raw, boundary=outline.buffer(4))) == "headland").mean() > 0.2
    assert not (reasons(replace(raw, boundary=outline.buffer(80))) == "headland").any()


def test_a_treatment_that_loses_most_of_its_points_is_named_and_in_the_ledger():
    trial = fields.Trial(strips([0, 80, 160, 80, 160, 0, 160, 80, 160, 80, 0], width=12))
    with pytest.warns(UserWarning, match=r"'field edge' took most of the points at 0 \(7\d%\), so"):
        tidy = fields.clean(trial, boundary=0)
    shares = fields.ledger(tidy)
    kept = tidy.data["rate"].value_counts() / trial.data["rate"].value_counts()
    assert list(shares) == ["0", "80", "160"] and len(tidy.doubts) == 1
    np.testing.assert_allclose(shares.loc["kept"], kept.sort_index())
    np.testing.assert_allclose(shares.sum(), 1)
    on_lattice = fields.ledger(fields.to_lattice(tidy))
    np.testing.assert_allclose(on_lattice.loc["field edge"], shares.loc["field edge"])


def test_a_default_margin_spares_a_treatment_that_lies_wholly_in_it():
    trial = fields.Trial(strips([0, *[80, 80, 160, 160] * 4, 0], width=14, length=200))
    with pytest.warns(UserWarning, match="at 0 lie in the field edge margin"):
        assert fields.ledger(fields.clean(trial)).loc["kept", "0"] > 0.95
    assert fields.ledger(fields.clean(trial, edge=10)).loc["kept", "0"] == 0


@pytest.mark.parametrize("wobble", [0, 0.01, 0.03])
def test_the_high_plots_of_a_small_trial_are_not_spikes_but_a_short_run_is(wobble):
    table = driven(40, width=8, length=480, step=6).assign(rate=44.0)
    for number, rate in enumerate([0, 30, 90, 120], start=1):
        plot = (table["lap"] // 3 == 2 * number) & (table["y"] // 72 == number)
        table.loc[plot, "rate"] = rate
    table.loc[200:202, "rate"] = 400
    meant = table["rate"].copy()
    table["rate"] *= np.random.default_rng(1).normal(1, wobble, len(table))
    found = reasons(fields.Trial(table))
    assert list(found.index[found == "rate spike"]) == [200, 201, 202]
    assert ((found == "kept").groupby(meant).sum()[[0, 30, 90, 120]] >= 8).all()


@pytest.mark.parametrize("name", ["machine", "date", "variety", "seed"])
def test_what_changes_with_the_treatment_is_confounded_and_what_crosses_it_a_covariate(name):
    def cleaned(values):
        trial = fields.Trial(table.assign(**{name: values}), covariates=[name] * (name == "seed"))
        return fields.clean(trial, **NO_MARGINS)

    table = strips([0, 0, 60, 60, 120, 120, 180, 180] * 2)
    with pytest.warns(UserWarning, match=f"confounded with '{name}'"):
        together = cleaned(1 + table["rate"].isin([0, 180]))
    assert len(together.confounded) == 1 and together.covariates == ()

    crossed = cleaned(1 + (table["lap"] >= 8))
    assert crossed.confounded == () and crossed.covariates == (name,)
    cells = fields.to_lattice(crossed, 20).data
    assert set(cells[name].dropna()) == ({1, 2} if name == "seed" else {"1", "2"})


@pytest.mark.parametrize("name", ["machine", "source"])
def test_what_is_unevenly_shared_among_the_treatments_brings_a_doubt(name):
    table = strips([0, 0, 100, 100] * 5)
    uneven = (table["rate"] > 0) ^ (table["lap"] < 4)
    with pytest.warns(UserWarning, match="partly confounded"):
        tidy = fields.clean(fields.Trial(table.assign(**{name: uneven})), **NO_MARGINS)
    assert tidy.confounded == () and tidy.covariates == ("machine",) * (name == "machine")
    even = fields.Trial(table.assign(**{name: table["lap"] < 8}))
    assert fields.clean(even, **NO_MARGINS).doubts == ()


def test_a_trial_of_varieties_is_not_confounded_with_itself():
    table = strips([0, 0, 100, 100] * 3)
    label = table["rate"].map({0: "early", 100: "late"})
    tidy = fields.clean(fields.Trial(table.assign(rate=np.nan, treatment=label, variety=label)))
    assert tidy.confounded == tidy.covariates == ()


def test_one_machine_is_neither():
    tidy = fields.clean(fields.Trial(strips([0, 0, 100, 100] * 3).assign(machine="A")))
    assert tidy.confounded == tidy.covariates == ()


def test_the_simulated_harvest_is_seeded_labelled_and_checks_its_arguments():
    pd.testing.assert_frame_equal(simulate.harvest(100, 1).data, simulate.harvest(100, 1).data)
    assert harvest().simulated
    with pytest.raises(ValueError, match="'headlands', 'turns'"):
        simulate.harvest(artefacts=["hail"])
    with pytest.raises(ValueError, match="100 m or more"):
        simulate.harvest(20)
