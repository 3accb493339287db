"""The papers' tables, and our results beside them.

Lessons use them under "Beside the paper", first in lesson 04.
"""

import pandas as pd

from ofe_teach import _resources
from ofe_teach._messages import notify
from ofe_teach.datasets import SimulatedDataWarning

__all__ = ["compare", "names", "table"]

_FOLDER = _resources.DATA / "published"


def names() -> list[str]:
    """The tables that ``table`` can load. ``data/published/README.md`` describes each."""
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


def table(name: str) -> pd.DataFrame:
    """One published table as printed, misprints included, indexed by its first column.

    Examples
    --------
    >>> table("cao_table5").loc["sigma_0", "mean"].item()
    9.1322
    """
    if name not in names():
        raise ValueError(f"No published table {name!r}. Choose from: {', '.join(names())}.")
    # As a number, equation 4.10 would become 4.1.
    printed = pd.read_csv(_FOLDER / f"{name}.csv", dtype={"equation": str})
    return printed.set_index(printed.columns[0])


def compare(name: str, ours: pd.DataFrame, *, simulated: bool) -> pd.DataFrame:
    """Our posterior means and SDs beside a paper's, and the difference in the paper's SDs.

    Parameters
    ----------
    name
        A table with columns ``mean`` and ``sd``, such as ``"cao_table5"``.
    ours
        Those two columns under the same row names, such as ``fit.summary()``. A row that we lack
        is shown blank.
    simulated
        ``trial.simulated``. A comparison on simulated data would mean nothing, so then there is
        a notice, and the paper's columns are left out.

    Returns
    -------
    pandas.DataFrame
        A row for each of the paper's parameters: ``paper mean``, ``our mean``, ``paper sd``,
        ``our sd`` and ``difference in SDs``.
    """
    paper = table(name)
    for label, frame in ((name, paper), ("ours", ours)):
        if not {"mean", "sd"} <= set(frame.columns) or not frame.index.is_unique:
            raise ValueError(
                f"To compare, {label} needs columns 'mean' and 'sd' and one row a parameter. "
                "Load other tables with published.table(name)."
            )
    if paper.index.intersection(ours.index).empty:
        raise ValueError(f"No row of ours has one of the paper's names: {list(paper.index)}.")
    ours = ours.reindex(paper.index)
    if simulated:
        notify("SIMULATED DATA: no comparison with the paper is made.", SimulatedDataWarning)
        return ours[["mean", "sd"]].add_prefix("simulated ")
    return pd.DataFrame(
        {
            "paper mean": paper["mean"],
            "our mean": ours["mean"],
            "paper sd": paper["sd"],
            "our sd": ours["sd"],
            "difference in SDs": (ours["mean"] - paper["mean"]) / paper["sd"],
        }
    )
