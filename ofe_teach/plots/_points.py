"""Maps of a harvest's raw points, turned so that the field's long side runs across the page."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes

from ofe_teach._checks import check_trial
from ofe_teach.fields import Trial
from ofe_teach.plots._maps import _plain
from ofe_teach.plots._style import titled

_WIDTH = 9.5  # inches
_MOST_DOTS = 60_000


def point_maps(trial: Trial) -> Sequence[Axes]:
    """Map the yield and the rate of every point, dropped or not. Points with no rate are orange.

    Of over 60,000 points, a random 60,000 are drawn. Returns the two axes.
    """
    points = _turned(trial)
    titles = ["Yield, as recorded", "Applied rate. Orange points have none"]
    axes = _panels(trial, points, titles, columns=1)
    scales = {"crop_yield": (trial.yield_unit, "viridis"), "rate": (trial.rate_unit, "YlGnBu")}
    for ax, (column, (unit, cmap)) in zip(axes, scales.items(), strict=True):
        if points[column].notna().any():
            colours = {"c": points[column], "cmap": cmap, "vmax": points[column].quantile(0.995)}
            dots = ax.scatter(points["x"], points["y"], _dot(points, 1), lw=0, **colours)
            bar = ax.inset_axes((1.02, 0, 0.02 * max(1, points["y"].max() / points["x"].max()), 1))
            ax.figure.colorbar(dots, cax=bar, label=_plain(unit), extend="max")
    blank = points[points["rate"].isna()]
    axes[1].scatter(blank["x"], blank["y"], _dot(points, 1), "C3", lw=0)
    return axes


def cleaning_maps(trial: Trial, least: int = 1) -> Sequence[Axes]:
    """Map what was dropped, with a panel for each reason that took at least ``least`` points.

    ``trial`` comes from ``fields.clean``. The last panel shows what was kept. Returns the axes.
    """
    points = _turned(trial)
    counts = trial.dropped["reason"].value_counts()
    counts = pd.concat([counts[counts >= least], pd.Series({"kept": len(trial.data)})])
    titles = [f"{str(reason).capitalize()}: {count:,}" for reason, count in counts.items()]
    columns = 2 if points["x"].max() > 3.3 * points["y"].max() else 4
    axes = _panels(trial, points, titles, columns)
    for ax, reason in zip(axes, counts.index, strict=True):
        own = points[points["reason"] == reason]
        size = _dot(points, columns)
        ax.scatter(points["x"], points["y"], size, "0.88", lw=0)
        size = max(size, 8 if len(own) < 100 else 1.5)
        ax.scatter(own["x"], own["y"], size, "C0" if reason == "kept" else "C3", lw=0)
    return axes


def _turned(trial: Trial) -> pd.DataFrame:
    """Every point with its reason, in metres along and across the smallest rectangle round them."""
    check_trial(trial)
    columns = ["x", "y", "crop_yield", "rate", "reason"]
    parts = [trial.data.assign(reason="kept"), trial.dropped]
    points = pd.concat([part[columns] for part in parts if len(part)]).dropna(subset=["x", "y"])
    if len(points) > _MOST_DOTS:
        points = points.sample(_MOST_DOTS, random_state=1)
    place = points[["x", "y"]].to_numpy(float)
    hull = shapely.multipoints(place).convex_hull
    corners = shapely.get_coordinates(hull.buffer(1).oriented_envelope)
    along = max(np.diff(corners, axis=0), key=np.linalg.norm)
    along = along / np.linalg.norm(along) * (1 if along.sum() > 0 else -1)
    place = place @ np.array([along, [-along[1], along[0]]]).T
    place -= place.min(axis=0) - 1
    return points.assign(x=place[:, 0], y=place[:, 1])


def _panels(trial: Trial, points: pd.DataFrame, titles: list[str], columns: int) -> list[Axes]:
    rows = -(-len(titles) // columns)
    height = min(8 * points["y"].max() / points["x"].max() / columns, 4) + 0.45
    figure, grid = plt.subplots(
        rows, columns, figsize=(_WIDTH, rows * height + 0.6), layout="constrained", squeeze=False
    )
    axes = list(grid.ravel())
    for spare in axes[len(titles) :]:
        spare.remove()
    for number, (ax, title) in enumerate(zip(axes, titles, strict=False)):
        ax.set(title=_plain(title), aspect="equal")
        ax.tick_params(labelleft=number % columns == 0, labelbottom=number >= len(titles) - columns)
    figure.suptitle(_plain(titled(trial.name, trial)))
    figure.supxlabel("Metres along the field", size="medium")
    figure.supylabel("Metres across", size="medium")
    return axes[: len(titles)]


def _dot(points: pd.DataFrame, columns: int) -> float:
    """The area of a dot that leaves few gaps between passes."""
    return float(np.clip(2e5 / points["x"].max() ** 1.5 / columns**2, 0.7, 60))
