"""From a table and a formula to y, X and Z, refusing whatever REML could not estimate."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import formulae
import numpy as np
import pandas as pd
from formulae.environment import Environment
from scipy import sparse

from ofe_teach._checks import at_most, check_columns

MAX_PLOTS = 2500  # The covariance matrix is dense: time grows with the cube of this.

# Beside the table's columns a formula may use these, and never the variables of whoever called.
_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "log10", "log1p", "sqrt")}
_NAMES = Environment([_FUNCTIONS | {"np": SimpleNamespace(**_FUNCTIONS)}])


@dataclass(frozen=True)
class Design:
    """The model's matrices, for the plots that have a yield."""

    table: pd.DataFrame  # every plot, and only the columns that the formula names
    observed: np.ndarray  # which rows of the table have a yield
    y: np.ndarray
    x: pd.DataFrame
    z: dict[str, pd.DataFrame]  # by random term, with a column for each level
    fixed_terms: Any  # formulae's record of how to build X for other plots
    random_terms: dict[str, Any]

    def factors(self) -> list[str]:
        """The columns that enter the fixed effects as categories."""
        terms = self.fixed_terms.terms.values()
        parts = [part for term in terms for part in getattr(term, "components", [])]
        return sorted({name for p in parts if p.kind == "categoric" for name in p.var_names})

    def x_for(self, plots: pd.DataFrame) -> np.ndarray:
        return _dense(self.fixed_terms.evaluate_new_data(plots).design_matrix)

    def z_for(self, plots: pd.DataFrame, name: str) -> np.ndarray:
        return _dense(self.random_terms[name].eval_new_data(plots))


def build(table: pd.DataFrame, formula: str) -> Design:
    if not isinstance(table, pd.DataFrame):
        raise ValueError("table must be a pandas DataFrame with a row a plot, such as trial.data.")
    remedy = "Average the cells into larger plots, or use svc.fit for a whole field."
    at_most(len(table), MAX_PLOTS, "plots for reml", remedy)
    if table.columns.has_duplicates:
        raise ValueError("Two columns of the table share a name. Rename or drop one.")
    responses, names = _variables(formula)
    check_columns(table, *names)
    for name in responses:
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise ValueError(f"Column {name!r} must hold numbers, with NaN for a missing plot.")

    table = table[names].copy()
    observed = table[responses].notna().all(axis=1).to_numpy()
    if not observed.any():
        raise ValueError(f"No plot has a value of {responses[0]!r}, so there is nothing to fit.")
    for name in names:
        if blanks := int(table[name][observed].isna().sum()):
            raise ValueError(
                f"{blanks} plots have a yield but no {name!r}. Fill it in, or set their "
                f"{responses[0]!r} to NaN."
            )
        if isinstance(table[name].dtype, pd.CategoricalDtype):
            # A level with no yield would be a column of zeros in X.
            used = table[name][observed].cat.remove_unused_categories().cat.categories
            table[name] = table[name].cat.set_categories(used, ordered=True)

    try:
        with np.errstate(all="ignore"):  # np.log(0) and the like are reported below.
            parts = formulae.design_matrices(formula, table[observed], "error", _NAMES)
        y = _dense(parts.response.design_matrix).ravel()
        x = parts.common.as_dataframe().astype(float) if parts.common else pd.DataFrame()
        terms = parts.group.terms if parts.group else {}
        z = {name: _random_columns(term) for name, term in terms.items()}
    except Exception as error:  # formulae passes on whatever a term's function raises.
        raise ValueError(f"The formula {formula!r} does not suit this table: {error}") from error
    if x.empty:
        raise ValueError("The formula needs a fixed effect. Keep the intercept: 'crop_yield ~ 1'.")
    if len(y) != len(x):
        raise ValueError("The left of the formula must give one number for each plot.")
    if not all(np.isfinite(np.asarray(values)).all() for values in (y, x, *z.values())):
        raise ValueError(
            "The formula gives an infinite or undefined value for some plot. Look for inf in the "
            "table, or the logarithm of zero."
        )
    _check_fixed(x, y)
    return Design(table, observed, y, x, z, parts.common, terms)


def positions(table: pd.DataFrame, row: str, col: str, observed: np.ndarray) -> np.ndarray:
    """Every plot's row and column number, as an array of shape (2, plots)."""
    check_columns(table, row, col)
    if row == col:
        raise ValueError(f"row and col must name two different columns, not {row!r} twice.")
    found = []
    for name in (row, col):
        numbers = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        if (bad := ~(np.abs(numbers) < 1e9) | (numbers != np.rint(numbers))).any():
            raise ValueError(
                f"Column {name!r} must count the plots in whole numbers, but has "
                f"'{table[name][bad].iloc[0]}'. Correct or drop that plot."
            )
        if np.ptp(numbers) > 100 * MAX_PLOTS:
            raise ValueError(
                f"Column {name!r} spans {np.ptp(numbers):,.0f} plots. Check for typos."
            )
        steps = np.diff(np.unique(numbers[observed]))
        if np.ptp(numbers) and 1 not in steps:
            raise ValueError(
                f"No two plots with a yield are adjacent in {name!r}. Number neighbours 1, 2, 3, "
                "and so on, and not by their distance."
            )
        found.append(numbers.astype(np.int64))
    if (repeated := pd.MultiIndex.from_arrays(found).duplicated()).any():
        first = repeated.argmax()
        raise ValueError(
            f"Duplicate plots: {row} {found[0][first]}, {col} {found[1][first]} appears more than "
            "once. Average the repeats, or fit each site or year on its own."
        )
    return np.array(found)


def check_variances(design: Design, independent_noise: bool, parameters: int) -> None:
    """Each variance must leave its own mark on the residuals, or the likelihood is flat."""
    plots, effects = design.x.shape
    if plots - effects < parameters:
        raise ValueError(
            f"{plots} plots are too few for {effects} fixed effects and {parameters} variances "
            "and correlations. Simplify the model."
        )
    basis = np.linalg.qr(design.x)[0]
    earlier = [np.eye(plots) - basis @ basis.T] if independent_noise else []
    for name, columns in design.z.items():
        z = columns.to_numpy()
        left_over = z - basis @ (basis.T @ z)
        if np.linalg.norm(left_over) <= 1e-8 * np.linalg.norm(z):
            raise ValueError(
                f"The fixed effects already explain all that ({name}) could: it has one level, "
                "or is also in the formula as a fixed effect. Drop one of the two."
            )
        earlier.append(left_over @ left_over.T)
        overlap = np.array([[np.vdot(a, b) for a in earlier] for b in earlier])
        sizes = np.sqrt(overlap.diagonal())
        if np.linalg.eigvalsh(overlap / np.outer(sizes, sizes))[0] < 1e-10:
            raise ValueError(
                f"({name}) cannot be told from the noise or from another random term: it has a "
                "level for every plot, or groups the plots in the same way. Drop it."
            )


def _variables(formula: str) -> tuple[list[str], list[str]]:
    """The columns on the left of the formula, and all of its columns."""
    example = "Write it like 'crop_yield ~ gen + (1|rep)'."
    try:
        model = formulae.model_description(formula)
        # A number inside a call is listed as a variable with no name.
        responses, names = (sorted(part.var_names - {""}) for part in (model.response.term, model))
    except Exception as error:  # The parser has several error classes, with no common base.
        raise ValueError(f"Cannot read the formula {formula!r}. {example}") from error
    if not responses:
        raise ValueError(f"The left of the formula needs a column of yields. {example}")
    if any(term.name.startswith("offset(") for term in model.common_terms):
        raise ValueError("reml takes no offset(). Subtract it from the yields first.")
    return responses, names


def _random_columns(term: Any) -> pd.DataFrame:
    z = _dense(term.data)
    if z.shape[1] != len(term.groups):
        raise ValueError(f"({term.name}) must have 1 or one number left of the bar, as (1|a:b).")
    return pd.DataFrame(z, columns=term.groups)


def _check_fixed(x: pd.DataFrame, y: np.ndarray) -> None:
    if len(x) <= x.shape[1]:
        raise ValueError(
            f"{len(x)} plots are too few for {x.shape[1]} fixed effects. Simplify the formula, or "
            "make a term random, as in (1|gen)."
        )
    # Entry j of R's diagonal is the size of what column j adds to the columns before it.
    basis, triangle = np.linalg.qr(x)
    redundant = np.abs(triangle.diagonal()) <= 1e-9 * np.linalg.norm(x, axis=0)
    if redundant.any():
        raise ValueError(
            f"The design is singular: {x.columns[redundant][0]!r} is zero, constant or a "
            "combination of the terms before it. Drop that term from the formula."
        )
    if np.linalg.norm(y - basis @ (basis.T @ y)) <= 1e-12 * np.linalg.norm(y):
        raise ValueError(
            "The fixed effects fit the yields exactly, which leaves no variance to estimate. "
            "Check that the yields vary, and are not also on the right of the formula."
        )


def _dense(matrix: Any) -> np.ndarray:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
