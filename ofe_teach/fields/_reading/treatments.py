"""What was tried on each piece of ground: rates, labels, and any second input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ofe_teach.fields._reading import columns
from ofe_teach.fields._reading.source import counted, listed, quoted
from ofe_teach.fields._reading.survey import Survey, check_filled, filled, prefer, unnamed

_FEW = 12  # A trial's design has at most so many levels.
_IF_LABELS = (
    "If it is a treatment, give it a rate, as in label_rates={WORD: 0}, or compare labels with "
    "treatment_column=. If not: "
)


@dataclass(frozen=True)
class Tried:
    """``table`` has the rate, perhaps the treatment, and any second inputs."""

    table: pd.DataFrame
    heading: str = ""  # of the column of rates

    @property
    def unit(self) -> str:
        return columns.split_unit(self.heading)[1]

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self.table if name not in ("rate", "treatment"))

    @property
    def unknown(self) -> NDArray[np.bool_]:
        """The rows of a trial that do not say what was done to them."""
        known = self.table.filter(["rate", "treatment"]).notna()
        return ~known.loc[:, known.any()].all(axis=1).to_numpy()

    @property
    def doubts(self) -> list[str]:
        return [
            f"A second input, {quoted(name)}, also varies. The analysis must allow for it, and "
            "cannot show whether the best treatment depends on it."
            for name in self.covariates
        ]


def read(
    survey: Survey,
    rate_column: str | Literal[False] | None,
    treatment_column: str | None,
    label_rates: Mapping[Any, float] | None,
    yields: int | None = None,
) -> Tried:
    """Read one file's treatments. ``yields`` is its column of yields, if it is the harvest."""
    source = survey.source
    rates = labels = None
    if rate_column:
        rates = columns.named_column(source, rate_column, "rate_column")
    if treatment_column is not None:
        labels = columns.named_column(source, treatment_column, "treatment_column")
    if rate_column is None and treatment_column is None:
        rates, labels = _recognise(survey, yields)
    if yields is not None and yields in (rates, labels):
        raise ValueError(
            f"Column {quoted(source.header[yields])} cannot be both the yield and what was "
            "applied. Name another, or give the as-applied file as applied=."
        )
    if label_rates and rates is None:
        if labels is None:
            raise ValueError("Set treatment_column= to the column that holds label_rates' labels.")
        rates = labels
    elif not label_rates and labels is None and rates is not None and _all_words(survey, rates):
        labels = rates
        rates = None

    table = pd.DataFrame({"rate": np.full(len(survey.points), np.nan)})
    if rates is not None:
        table["rate"] = _rates(survey, rates, label_rates or {})
    if labels is not None:
        table["treatment"] = _labels(survey, labels)
    if rates is None and labels is None:
        return Tried(table)
    tried = Tried(table, "" if rates is None else source.header[rates])
    return _with_second_inputs(survey, tried, {yields, rates, labels})


def complete(harvest: Survey, tried: Tried, treatment_column: str | None, yields: int) -> Tried:
    """Add what the yield file knows to what was joined from the as-applied file."""
    labels = None
    if treatment_column is not None:
        labels = columns.named_column(harvest.source, treatment_column, "treatment_column")
        tried = replace(tried, table=tried.table.assign(treatment=_labels(harvest, labels)))
    return _with_second_inputs(harvest, tried, {yields, labels})


def check_usable(table: pd.DataFrame) -> None:
    if table["crop_yield"].isna().all():
        raise ValueError(
            "No row has both a yield and a rate. Check yield_column= and rate_column=."
        )
    if table["crop_yield"].equals(table["rate"]) and table["rate"].nunique() > _FEW:
        raise ValueError("The rates are a copy of the yields. Set rate_column= to another column.")


def _candidates(survey: Survey, taken: set[int | None]) -> list[int]:
    """The columns whose names could be a rate's, the best first."""
    source = survey.source
    coded = columns.candidates(source, "treatment")
    found = [column for column in columns.candidates(source, "rate") if column not in coded]
    # A soil test has many more values than a design has levels.
    nutrients = columns.candidates(source, "nutrient")
    found += [column for column in nutrients if 1 < source.table[column].nunique() <= _FEW]
    return [c for c in found if c not in taken and c not in survey.position_columns]  # N for north.


def _recognise(survey: Survey, yields: int | None) -> tuple[int | None, int | None]:
    """The column of rates, or else that of labels, or else neither."""
    source = survey.source
    named = _candidates(survey, {yields})
    coded = [c for c in columns.candidates(source, "treatment") if source.table[c].count()]
    if not named and not coded:
        _check_no_trial(survey, yields)
        return None, None
    if len(named + coded) == 1 and named:
        return named[0], None

    values = {column: pd.Series(survey.numbers.read(column)[0]) for column in named + coded}
    found = filled(survey, named) or named
    varied = [column for column in found if _varies(values[column])]
    coded = [column for column in coded if source.table[column].nunique() > 1] or coded
    if coded and not varied and (not found or source.table[coded[0]].nunique() > 1):
        column = prefer(survey, "treatment", coded)
        is_rate = _varies(values[column]) and not _like_codes(values[column])
        return (column, None) if is_rate else (None, column)
    # What was applied evenly is not the trial's input, and a code is not a rate.
    inputs = {columns.input_of(source.header[column]) for column in varied}
    found = [
        column
        for column in found
        if column in varied or not varied or columns.input_of(source.header[column]) in inputs
    ]
    found = [column for column in found if not _like_codes(values[column])] or found
    if coded:
        source.notes.append(
            f"To compare the treatments in {quoted(source.header[coded[0]])} without their rates, "
            "set treatment_column=."
        )
    first = source.header[found[0]], values[found[0]]
    rivals = any(_is_another_input(source.header[c], values[c], *first) for c in found[1:])
    return prefer(survey, "rate", found, rivals), None


def _check_no_trial(survey: Survey, yields: int | None) -> None:
    """Ask, if an as-applied file has no rates or a column of a harvest looks like a design."""
    source = survey.source
    if yields is None:
        raise unnamed(source, "rate", " For a column of labels, set treatment_column=.")
    for column in set(source.table) - {yields, *survey.position_columns}:
        cells = source.table[column]
        unknown = source.header[column] and not columns.roles_of(source.header[column])
        if unknown and 1 < cells.nunique() <= _FEW and not _all_words(survey, column):
            remedy = (
                " If the rates are in another file, pass it as applied=. If there was no trial, "
                "pass rate_column=False."
            )
            raise unnamed(source, "rate", remedy)
    source.notes.append(
        "No column has a usual name for a rate or a treatment, so this was read as a harvest with "
        "no trial. If it had one, set rate_column=, treatment_column= or applied=."
    )


def _all_words(survey: Survey, column: int) -> bool:
    values, words = survey.numbers.read(column)
    return bool(np.isnan(values).all()) and 0 < words.nunique() <= 100


def _like_codes(values: pd.Series) -> bool:
    """Whole numbers that count up, as 1, 2, 3 or 101, 102, 104 do."""
    levels = np.sort(values.dropna().unique())
    return (
        len(levels) > 1
        and not (levels % 1).any()
        and np.median(np.diff(levels)) == 1
        and (len(levels) <= 2 * _FEW)
    )


def _varies(values: pd.Series) -> bool:
    """By design, as opposed to the way that a machine wanders about one setting."""
    if values.nunique() <= _FEW:
        return bool(values.quantile(0.99) > values.quantile(0.01))
    low, middle, high = values.quantile([0.05, 0.5, 0.95])
    return bool(high - low > 0.1 * middle)


def _is_another_input(name: str, values: pd.Series, heading: str, rates: pd.Series) -> bool:
    """Whether a column varies, and is not the rate's target or the rate in another unit."""
    if not _varies(values):
        return False
    kind = columns.input_of(name)
    own = columns.input_of(heading)
    if kind and own and kind != own:
        return True
    if kind == own and columns.is_planned(name) != columns.is_planned(heading):
        return False
    if rates.nunique() <= 1:
        return True
    if _like_codes(values) and rates.groupby(values).nunique().max() == 1:
        return False
    return not values.corr(rates, method="spearman") > 0.8


def _explained(values: pd.Series, labels: pd.Series) -> bool:
    """Whether the labels account for most of the variation in the values."""
    return not (values - values.groupby(labels).transform("mean")).var() > values.var() / 2


def _with_second_inputs(survey: Survey, tried: Tried, taken: set[int | None]) -> Tried:
    source = survey.source
    table = tried.table.copy()
    has_rates = table["rate"].notna().any()
    for column in _candidates(survey, taken):
        name = source.header[column]
        try:
            values = pd.Series(survey.numbers.measured(column, np.zeros(len(table), dtype=bool)))
        except ValueError as error:
            source.notes.append(f"CHECK: {quoted(name)} was left out. {error}")
            continue
        known = [(tried.heading, table["rate"])] if has_rates else []
        known += [(other, table[other]) for other in table if other not in ("rate", "treatment")]
        known = [(other, amounts) for other, amounts in known if amounts.dtype == float]
        if not _varies(values) or not all(_is_another_input(name, values, *one) for one in known):
            continue
        if not has_rates and _explained(values, table["treatment"]):
            source.notes.append(f"{quoted(name)} goes with the treatments, as their dose would.")
        else:
            table[_free_name(name, table)] = values
    # Labels that cut across the rates, such as sprayed and unsprayed, are a second input too.
    for column in set(columns.candidates(source, "treatment")) - taken if has_rates else ():
        labels = pd.Series(survey.numbers.labels(column))
        if 1 < labels.nunique() <= _FEW and not _explained(table["rate"], labels):
            table[_free_name(source.header[column], table)] = labels
    return replace(tried, table=table)


def _free_name(name: str, table: pd.DataFrame) -> str:
    return f"other {name}" if name in (*table, "treatment") else name


def _labels(survey: Survey, column: int) -> NDArray[Any]:
    labels = survey.numbers.labels(column)
    name = quoted(survey.source.header[column])
    if pd.isna(labels[survey.placed]).all():
        raise ValueError(f"Column {name} has no labels. Set treatment_column= to another column.")
    survey.source.notes.append(
        f"The treatments are the labels in column {name}: {listed(pd.Series(labels).dropna(), 8)} "
        "(label_rates= gives them rates, and rate_column= reads numbers as rates)."
    )
    return labels


def _rates(survey: Survey, column: int, label_rates: Mapping[Any, float]) -> NDArray[np.float64]:
    source = survey.source
    name = source.header[column]
    source.notes.append(f"The rate is column {quoted(name)}.")
    given = _given(survey, column, label_rates) if label_rates else np.nan
    values = survey.numbers.measured(column, survey.placed & np.isnan(given), _IF_LABELS)
    values = np.where(np.isnan(given), values, given)
    if columns.is_planned(name):
        source.notes.append("That is a planned rate, which may not be what the machine applied.")
    if (negative := values < 0).any():
        source.notes.append(f"Read {counted(negative.sum(), 'negative rate')} as missing.")
        values[negative] = np.nan
    check_filled(survey, "rate", column, values)
    blank = {str(cell).strip().lower() for cell in source.table[column][np.isnan(values)].unique()}
    for word in sorted(blank & {"none", "nil", "-"}):
        source.doubts.append(
            f"CHECK: the rate {word!r} was read as missing. If nothing was applied there, set "
            f"label_rates={{{word!r}: 0}}."
        )
    # Under a heading such as Trt, 10, 20 and 30 are as likely to be codes as 1, 2 and 3 are.
    first = 10 if columns.rank(name, "treatment") is not None else 1
    least = np.nanmin(values)
    counts_up = least in (1, first) and _like_codes(pd.Series(values / least))
    if counts_up and not label_rates and not columns.split_unit(name)[1]:
        source.doubts.append(
            f"The rates in {quoted(name)} count up, as codes do. If they are codes, give "
            "each its rate with label_rates=, or read them with treatment_column=."
        )
    return values


def _given(survey: Survey, column: int, label_rates: Mapping[Any, float]) -> NDArray[np.float64]:
    """The rate that the user gave to each row's label, or NaN."""
    labels = pd.Series(survey.numbers.labels(column), dtype="str").str.lower()
    rates = {str(label).strip().lower(): float(rate) for label, rate in label_rates.items()}
    held = set(labels[survey.placed].dropna())
    # Beside a code, a number that was left out would pass for a rate.
    has_codes = any(label.isdigit() for label in rates)
    if wrong := (set(rates) - held) or (has_codes and held - set(rates)):
        raise ValueError(
            f"label_rates and column {quoted(survey.source.header[column])} disagree about "
            f"{listed(sorted(wrong), 8)}. Give a rate to each of {listed(sorted(held), 12)} that "
            "is not one."
        )
    survey.source.notes.append(f"Gave your rates to the labels {listed(rates, 8)}.")
    return labels.map(rates).to_numpy(float)
