"""The ``Trial``: one table of cells, checked once, with its units and its origin."""

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """One season of an on-farm experiment.

    Parameters
    ----------
    data
        One row a cell, with ``x`` and ``y`` in metres, ``crop_yield`` and ``rate``. A trial on a
        lattice also has whole numbers ``row`` (counting along the strips) and ``col`` (across
        them). A cell whose ``crop_yield`` is NaN is predicted by the models. The table is
        copied and numbered from 0; other columns are kept. Where a column ``treatment`` holds a
        label, the rate may be blank. A harvest with no trial has every rate blank.
    name, yield_unit, rate_unit
        Labels for figures. No unit is ever converted.
    crs
        The coordinate system of ``x`` and ``y``, if they are real positions.
    simulated
        True when the numbers were made up by a computer.
    dropped
        The points that reading, cleaning or gridding set aside, each with its ``reason``.
    notes
        What those steps chose and found, one sentence each.
    doubts
        What the farmer should know before trusting a result, one sentence each.
    confounded
        A sentence for each thing, such as a second combine, that cannot be told from the treatment.
    covariates
        The columns of ``data`` that vary apart from the treatment, and that a model must allow for.
    boundary
        The field's outline, if it is known: a shapely polygon in the same ``x`` and ``y``.
    applied
        The as-applied map, if it is known, from which cleaning learns what lay under each end of
        the header: a table of ``rate``, perhaps ``treatment``, and either ``geometry`` (shapely
        polygons) or ``x`` and ``y``.

    Examples
    --------
    >>> cells = {"x": [0, 10], "y": [0, 0], "crop_yield": [61.0, 70.5], "rate": [0, 80]}
    >>> Trial(pd.DataFrame(cells), name="North paddock")
    North paddock: 2 cells, 2 with a yield; 2 rates from 0 to 80
    """

    data: pd.DataFrame
    _: KW_ONLY
    name: str = "Trial"
    yield_unit: str = ""
    rate_unit: str = ""
    crs: str | None = None
    simulated: bool = False
    dropped: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["x", "y", "crop_yield", "rate", "reason"])
    )
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    confounded: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    boundary: shapely.Geometry | None = None
    applied: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", _checked(self.data))
        for name in "doubts", "confounded", "covariates":
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        if missing := [name for name in self.covariates if name not in self.data]:
            raise ValueError(f"The table lacks the covariates {missing}; it has {list(self.data)}.")
        if not isinstance(self.boundary, shapely.Polygon | shapely.MultiPolygon | None):
            raise ValueError("boundary must be a shapely polygon in the trial's x and y, or None.")
        held = set(getattr(self.applied, "columns", ()))
        is_map = "rate" in held and ("geometry" in held or {"x", "y"} <= held)
        if self.applied is not None and not is_map:
            raise ValueError("applied must be a table with 'rate', and 'geometry' or 'x' and 'y'.")

    def __repr__(self) -> str:
        rate = self.data["rate"]
        lattice = " on a {} × {} lattice".format(*self.shape) if "row" in self.data else ""
        rates = f"{rate.nunique():,} rates from {rate.min():g} to {rate.max():g} {self.rate_unit}"
        if not rate.count():
            labels = self.data["treatment"].nunique() if "treatment" in self.data else 0
            rates = f"{labels:,} treatments" if labels else "no rates"
        return (
            f"{self.label}: {len(self.data):,} cells{lattice}, "
            f"{self.data['crop_yield'].count():,} with a yield; {rates}"
        ).rstrip()

    @property
    def label(self) -> str:
        """The name, marked if the data are simulated."""
        return f"{self.name} (SIMULATED)" if self.simulated else self.name

    @property
    def positions(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each cell's row and column, counted from the first that is in use."""
        if "row" not in self.data:
            raise ValueError(
                "This trial is not on a lattice. Call fields.to_lattice(trial), or add whole-"
                "number columns 'row' (along the strips) and 'col' (across them) to its table."
            )
        row, col = self.data["row"].to_numpy(), self.data["col"].to_numpy()
        return row - row.min(), col - col.min()

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the smallest rectangle that holds every cell."""
        row, col = self.positions
        return int(row.max()) + 1, int(col.max()) + 1

    def to_grid(self, values: str | ArrayLike) -> NDArray[np.float64]:
        """Lay a column, or one value for each cell, out as rows × columns with NaN in the gaps."""
        if isinstance(values, str):
            if values not in self.data:
                raise ValueError(f"No column {values!r}. Choose from {list(self.data)}.")
            values = self.data[values]
        numbers = np.asarray(values, dtype=float)
        if numbers.shape != (len(self.data),):
            raise ValueError(
                f"Give one value for each of the {len(self.data)} cells, not shape {numbers.shape}."
            )
        grid = np.full(self.shape, np.nan)
        grid[self.positions] = numbers
        return grid

    def window(self, rows: range | None = None, cols: range | None = None) -> "Trial":
        """The cells whose ``row`` and ``col`` lie in these ranges, as in ``rows=range(30, 40)``.

        A dropped point goes with its nearest cell. One with no position stays in every window.
        """
        keep = np.ones(len(self.positions[0]), dtype=bool)
        for column, wanted in (("row", rows), ("col", cols)):
            if wanted is not None and not isinstance(wanted, range):
                raise ValueError(f"{column}s must be a range such as range(0, 9), not {wanted!r}.")
            if wanted is not None:
                keep &= self.data[column].isin(wanted).to_numpy()
        if not keep.any():
            raise ValueError("No cell lies in that window. See data['row'] and data['col'].")
        points = self.dropped[["x", "y"]].to_numpy(float)
        placed = np.isfinite(points).all(axis=1)
        stays = ~placed
        stays[placed] = keep[KDTree(self.data[["x", "y"]]).query(points[placed])[1]]
        dropped = self.dropped[stays].reset_index(drop=True)
        return replace(self, data=self.data[keep], dropped=dropped)


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError("A trial needs a pandas DataFrame with one row for each cell.")
    if table.columns.has_duplicates:
        raise ValueError("Two columns of the table share a name. Rename or drop one.")
    lattice = ["row", "col"] if "row" in table or "col" in table else []
    needed = ["x", "y", "crop_yield", "rate", *lattice]
    if missing := [name for name in needed if name not in table]:
        raise ValueError(f"The table lacks {missing}. Add or rename columns; it has {list(table)}.")

    data = table.reset_index(drop=True).copy()
    for name in needed:
        numbers = pd.to_numeric(data[name], errors="coerce").astype(float)
        may_be_blank = name in ("crop_yield", "rate")
        bad = ~np.isfinite(numbers) & ~(data[name].isna() & may_be_blank)
        if name in lattice:
            bad |= numbers % 1 != 0
        if bad.any():
            kind = "whole numbers" if name in lattice else "finite numbers"
            raise ValueError(
                f"Column {name!r} must hold {kind}{' or NaN' if may_be_blank else ''}, but has "
                f"'{data[name][bad].iloc[0]}' at position {bad.idxmax()}. Correct or drop that row."
            )
        data[name] = numbers.astype(np.int64) if name in lattice else numbers

    treated = data.filter(["rate", "treatment"]).notna().any(axis=1)
    if treated.any() and (unknown := int((~treated & data["crop_yield"].notna()).sum())):
        raise ValueError(
            f"{unknown} cells have a yield but no rate. Fill in the rate (0 if none was applied), "
            "or set their crop_yield to NaN."
        )
    if lattice and (repeated := data.duplicated(lattice)).any():
        row, col = data.loc[repeated, lattice].iloc[0]
        raise ValueError(f"Row {row}, col {col} appears more than once. Average the repeats first.")
    return data
