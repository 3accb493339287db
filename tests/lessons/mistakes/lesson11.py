import numpy as np

from ofe_teach import regional


def squared_errors(table):
    return (table["predicted"] - table["crop_yield"]) ** 2


def by_cross_validation(counties, years):
    folds = regional.cross_validate(regional.panel(counties.data, counties.polygons))
    return regional.score(folds[folds["year"].isin(years)]).loc["model", "ratio"]


MISTAKES = [
    ("11.1", lambda tmax, tmin, base: np.sum((tmax + tmin) / 2 - base), "cold day"),
    ("11.2", lambda table: squared_errors(table).mean() ** 0.5, "pools the rows"),
    ("11.2", lambda t: (squared_errors(t).groupby(t["fold"]).mean() ** 0.5).mean(), "root last"),
    ("11.3", "a", "neither"),
    ("11.4", by_cross_validation, "later years"),
]

NO_BACKTEST = {"print(scores(": "# print(scores("}

WRONG_MODELS = [
    ("11.A", {', weights=rows["time"]': ""} | NO_BACKTEST, "not its slope"),
    (
        "11.A",
        {'besag(rows["county"], panel.neighbours': 'independent(rows["county"]'} | NO_BACKTEST,
        "unrelated",
    ),
    ("11.B", {', weights=east[rows["county"]]': ""}, "repeats the shock"),
    ("11.B", {'independent(rows["year"]': 'independent(rows["county"]'}, "one for each year"),
]

OTHER_WAYS = [
    ("11.A", {', weights=rows["time"])': ', scale=5).weighted(rows["time"])'} | NO_BACKTEST),
]
