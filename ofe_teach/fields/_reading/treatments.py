"""What was tried on each piece of ground: rates, labels, and any second input."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ofe_teach.fields._reading.survey import Survey

_BLANK = ("", "na", "n/a", "#n/a", "nan", "null", "<null>", "<na>", "nat")


def labels(survey: Survey, column: int) -> NDArray[Any]:
    """A column as text, with None where it is blank. "Check" and "check " are one label."""
    codes, cells = pd.factorize(survey.source.table[column])
    blank = {*_BLANK, *survey.numbers.words, *(f"{code:g}" for code in survey.numbers.codes)}
    spellings: dict[str, str | None] = dict.fromkeys(blank)
    texts = (" ".join(str(cell).split()).removesuffix(".0") for cell in cells)
    found = [spellings.setdefault(text.lower(), text) for text in texts]
    return np.array([*found, None], dtype=object)[codes]
