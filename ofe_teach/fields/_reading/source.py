"""What is asked of one of the user's files, what it gives back, and how large it may be."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, SupportsInt

import pandas as pd
from numpy.typing import NDArray

from ofe_teach._messages import some

MAX_BYTES = 1_000_000_000  # On disk, and again once unzipped.
MAX_PARSED_BYTES = 300_000_000  # GeoJSON or an unzipped workbook, which take more to read.
MAX_ROWS = 2_000_000


@dataclass(frozen=True)
class Request:
    """The user's options for one file. ``role`` is "yield", "rate" or "boundary"."""

    role: str
    named: tuple[str, ...] = ()
    layer: str | None = None
    encoding: str | None = None
    also: tuple[str, ...] = ()  # Columns to hold, which do not show that a table is the right one.
    seeks_rate: bool = False  # A yield file, with no word on where its rates are.
    notes: list[str] = field(default_factory=list)  # Each step of opening adds what it chose.

    def option(self, name: str) -> str:
        """What ``read_trial`` calls this option for this file."""
        return {"yield": "", "rate": "applied_", "boundary": "boundary_"}[self.role] + name


@dataclass(frozen=True)
class Source:
    """One table as it was saved.

    ``header`` names every column. ``table`` holds only those that may be needed, labelled by their
    place in the header, and its index is the row number that the user would see.
    """

    header: list[str]
    table: pd.DataFrame
    geometry: NDArray[Any] | None = None
    crs: str | None = None
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@contextmanager
def about(name: str) -> Iterator[None]:
    """Start any refusal with the name of the file that it concerns."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{quoted(name)}: {error}") from error.__cause__


def quoted(text: object) -> str:
    """The user's text, short and with control characters spelled out, for use in a message."""
    text = str(text)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(names: Iterable[object], most: int = 45) -> str:
    return some(map(quoted, names), most)


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def damaged(detail: str) -> ValueError:
    return ValueError(f"The file is cut short or damaged: {detail}. Copy or export it again.")


def check_size(size: int, what: str, limit: int | None = None) -> None:
    limit = limit or MAX_BYTES
    if size > limit:
        raise ValueError(
            f"{what} {size / 1e6:,.0f} MB, over the limit of {limit / 1e6:,.0f} MB. Export one "
            "field and one season as CSV, with only the position, yield and rate columns."
        )


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(
            f"It has more rows than the limit of {MAX_ROWS:,}. Export one field and one season."
        )


def check_features(count: int) -> None:
    check_rows(count)
    if count == 0:
        raise ValueError("The file is empty: it has no points or polygons. Export it again.")


def choose_layer(
    names: Sequence[str], kind: str, request: Request, suits: Callable[[str], bool]
) -> str:
    """The sheet, layer or file that the user named, or else the only one that suits."""
    if request.layer is not None:
        found = [name for name in names if name == request.layer] or [
            name for name in names if name.strip().lower() == request.layer.strip().lower()
        ]
        problem = f"No {kind} is called {quoted(request.layer)}."
    else:
        found = list(names) if len(names) == 1 else [name for name in names if suits(name)]
        problem = f"Cannot tell which {kind} holds the {request.role}."
    if len(found) != 1:
        raise ValueError(f"{problem} Set {request.option('layer')}= to one of {listed(names)}.")
    if names[1:]:
        request.notes.append(f"Read the {kind} {quoted(found[0])}, of {len(names)}.")
    return found[0]
