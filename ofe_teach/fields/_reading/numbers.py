"""Turn columns into numbers, whatever their decimal mark and their spelling of "missing"."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ofe_teach.fields._reading.columns import NARROW
from ofe_teach.fields._reading.source import Source, counted, quoted

_MISSING = (
    r"[-–—.?*_]*|n\.?/?a\.?|n\.?/?d\.?|-?nan|<na>|\(?null\)?|<null>|\\n|none|nil|missing|"
    r"no ?data|not available|unknown|\(blank\)|k\.a\.|[-+]?inf(inity)?|#[a-z/0_]+[!?]?|#+"
)
_NO_LABEL = ("", "na", "n/a", "#n/a", "nan", "null", "<null>", "<na>")  # "None" is a treatment.
_CODES = (-99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 is a little over one, or over a thousand.
_FORMS = {
    mark: rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"(e[-+]?\d+)?"
    for mark, group in (".,", ",.")
}
_ANGLE = re.compile(
    r"([nsew-]?) *(\d+(?:[.,]\d+)?) *[°º]? *(?:(?<=[°º ])(\d+(?:[.,]\d+)?) *['′’] *)?"
    r"(?:(\d+(?:[.,]\d+)?) *(?:[\"″”]|'') *)?([nsew]?)"
)


class Numbers:
    """The numbers of one file. A column that cannot show its decimal mark follows the others."""

    def __init__(self, source: Source, decimal: str | None, missing: Sequence[float | str]) -> None:
        self.source, self.decimal = source, decimal
        self.words = [code.strip().lower() for code in missing if isinstance(code, str)]
        self.codes = [code for code in missing if not isinstance(code, str)]
        self._texts: dict[int, pd.Series] = {}

    def read(self, column: int, angles: bool = False) -> tuple[NDArray[np.float64], pd.Series]:
        """The values, with NaN where there is none, and the cells that are not numbers."""
        cells, text = self.source.table[column], self._text(column)
        if pd.api.types.is_any_real_numeric_dtype(cells):
            values = cells.astype(float)
        elif cells.dtype == object:
            values = cells.where(cells.map(_is_number)).astype(float)
        else:
            values = pd.Series(np.nan, cells.index)
        if len(text):
            mark = self._mark(column)
            good = text.str.fullmatch(_FORMS[mark])
            digits = text[good]
            if digits.str.contains(grouping := rf"[^-+\de{mark}]").any():
                digits = digits.str.replace(grouping, "", regex=True)
            digits = digits if mark == "." else digits.str.replace(",", ".")
            values.loc[digits.index] = digits.astype(float)
            text = text[~good]
        if angles and len(text):
            values.loc[text.index] = text.map(_degrees).astype(float)
            text = text[values.loc[text.index].isna()]
        return values.where(values.abs() < 1e30).to_numpy(copy=True), text

    def measured(
        self, column: int, placed: NDArray[np.bool_], hint: str = ""
    ) -> NDArray[np.float64]:
        """A yield or a rate. Words are refused, but for rows with no position, such as totals."""
        values, words = self.read(column)
        self.refuse(column, words[words.index.isin(self.source.table.index[placed])], hint)
        if (coded := np.isin(values, [*_CODES, *self.codes])).any():
            self.source.notes.append(
                f"Read {values[coded][0]:g} as missing in {counted(coded.sum(), 'row')} of "
                f"{quoted(self.source.header[column])}."
            )
        return np.where(coded, np.nan, values)

    def labels(self, column: int) -> NDArray[Any]:
        """A column as text, with None where it is blank. "Check" and "check " are one label."""
        codes, cells = pd.factorize(self.source.table[column])
        blank = {*_NO_LABEL, *self.words, *(f"{code:g}" for code in self.codes)}
        spellings: dict[str, str | None] = dict.fromkeys(blank)
        texts = (re.sub(r"^(\d+)[.,]0$", r"\1", " ".join(str(cell).split())) for cell in cells)
        found = [spellings.setdefault(text.lower(), text) for text in texts]
        return np.array([*found, None], dtype=object)[codes]

    def refuse(self, column: int, words: pd.Series, hint: str = "") -> None:
        if len(words):
            row = words.index[0]
            word = quoted(self.source.table.at[row, column])
            raise ValueError(
                f"Column {quoted(self.source.header[column])} has {word} in row {row:,}, which is "
                f"not a number ({counted(len(words), 'such row')}). {hint.replace('WORD', word)}"
                "Correct it, or list it in missing= if it stands for no value."
            )

    def _text(self, column: int) -> pd.Series:
        """The cells that are neither stored as numbers nor missing, trimmed and in lower case."""
        if column not in self._texts:
            cells = self.source.table[column]
            if pd.api.types.is_any_real_numeric_dtype(cells):
                cells = cells[:0]
            elif cells.dtype == object:
                cells = cells[~cells.map(_is_number)]
            text = cells.dropna().astype(str)
            odd = text[text.str.contains(r"[^-.,\d]|^[-.]*$")].str.lower()
            odd = odd.str.replace("[\xa0\u2009\u202f\u200b\ufeff]", " ", regex=True)
            if odd.str.contains("[\uff01-\uff5e]").any():
                odd = odd.str.translate(NARROW)
            # Spreadsheets keep a number as text by writing '1.5 or ="1.5".
            odd = odd.str.strip().str.replace(r'^="(.*)"$', r"\1", regex=True).str.lstrip("'")
            text.loc[odd.index] = odd.str.replace(r"^[−–](\d)", r"-\1", regex=True)
            text = text.drop(odd.index[odd.str.fullmatch(_MISSING)])
            self._texts[column] = text[~text.isin(self.words)]
        return self._texts[column]

    def _shown(self, column: int) -> dict[str, int]:
        """The decimal marks that some cell of the column proves, each with that cell's row."""
        text = self._text(column)
        text = text[text.str.contains("[.,]")]
        text = text[~text.str.fullmatch(_EITHER)]
        proofs = {mark: text.index[text.str.fullmatch(form)] for mark, form in _FORMS.items()}
        return {mark: rows[0] for mark, rows in proofs.items() if len(rows)}

    def _mark(self, column: int) -> str:
        name, text = quoted(self.source.header[column]), self._text(column)
        marks = self._shown(column)
        if len(marks) == 2:
            both = " and ".join(f"{quoted(text[row])} in row {row:,}" for row in marks.values())
            raise ValueError(
                f"Column {name} mixes decimal points and decimal commas: {both}. Use one of them."
            )
        unsure = text[text.str.fullmatch(_EITHER)]
        if unsure.empty:
            return next(iter(marks), ".")
        found = set(marks) or set(self.decimal or "")
        found = found or {mark for other in self.source.table for mark in self._shown(other)}
        if not found and self.source.delimiter == "," and not unsure.str.contains(",").any():
            return "."
        if len(found) != 1:
            raise ValueError(
                f"{quoted(unsure.iloc[0])} in row {unsure.index[0]:,} of column {name} is "
                "ambiguous: its mark may be a decimal mark or a thousands separator. Set "
                "decimal='.' or decimal=','."
            )
        mark = found.pop()
        if len(grouped := unsure[~unsure.str.contains(mark, regex=False)]):
            self.source.notes.append(
                f"Read {quoted(grouped.iloc[0])} in {name} as thousands, the decimal mark being "
                f"{mark!r}."
            )
        return mark


def _is_number(cell: object) -> bool:
    return isinstance(cell, float) or (isinstance(cell, Real) and not isinstance(cell, bool))


def _degrees(text: str) -> float:
    """An angle written with a hemisphere, or in minutes and seconds.

    Examples
    --------
    >>> _degrees("110°30'36\\"w"), _degrees("33.05 s")
    (-110.51, -33.05)
    """
    found = _ANGLE.fullmatch(text)
    if not found or (found[1] and found[5]):
        return np.nan
    degrees, minutes, seconds = (float(p.replace(",", ".")) for p in found.groups("0")[1:4])
    if max(minutes, seconds) > 60:
        return np.nan
    sign = -1 if found[1] + found[5] in ("-", "s", "w") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)
