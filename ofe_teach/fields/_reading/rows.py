"""Find the table among the rows of a text file or a sheet: titles, header, units, remarks."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pandas as pd

from ofe_teach.fields._reading.columns import is_unit, needed, roles_in
from ofe_teach.fields._reading.source import Request, Source, check_rows, counted, damaged

HEAD_ROWS = 100  # The header must lie within so many rows of the top.
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_RUN = re.compile(r"-?(?=.*\d{5})[\d.]+[,;]-?\d")  # Positions, split at the wrong delimiter.
_AG_LEADER = (
    "longitude,latitude,flow (lb/s),time,interval,distance (in),swath (in),moisture,header,pass,"
    "serial,field,load,crop"
)


def _filled(row: Sequence[Any]) -> list[str]:
    return [text for cell in row if (text := str(cell).strip())]


def find_header(rows: Sequence[Sequence[Any]], request: Request) -> tuple[int | None, int]:
    """Which row is the header, and how many of position, yield and rate it names."""
    merits = {}
    for place, row in enumerate(rows[:HEAD_ROWS]):
        cells = _filled(row)
        words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if len(words) >= 2 and 2 * len(words) > len(cells) and not any(map(_RUN.match, words)):
            merits[place] = (len(roles_in(words, request)), len(cells))
    if not merits:
        return None, 0
    best = max(merits, key=lambda place: merits[place])
    return best, merits[best][0]


def ag_leader_header(rows: Sequence[Sequence[Any]]) -> list[str] | None:
    """Names for Ag Leader's export, whose rows have ten numbers, a serial number, F1: and L1:."""
    filled = [[str(cell).strip() for cell in row] for row in rows if _filled(row)]
    fits = [
        row
        for row in filled
        if len(row) >= 14
        and all(map(_NUMBER.fullmatch, row[:10]))
        and re.match(r"F\d+ *:", row[11])
        and re.match(r"L\d+ *:", row[12])
    ]
    if len(fits) <= len(filled) / 2:  # Some rows may have a blank or a bad cell.
        return None
    return _AG_LEADER.split(",") + [""] * (len(fits[0]) - 14)


def table_from_rows(
    rows: Iterator[tuple[int, list[Any]]], request: Request, delimiter: str | None = None
) -> Source:
    """Collect numbered rows. A sheet has no ``delimiter``, and its cells need not be text."""
    head = list(islice(rows, HEAD_ROWS + 1))
    if not any(_filled(row) for _, row in head):
        raise ValueError("The file is empty. Copy or export it again.")
    place, known = find_header([row for _, row in head], request)
    if not known and (supplied := ag_leader_header([row for _, row in head])):
        request.notes.append("It has no header, and was read as Ag Leader's advanced text export.")
        head.insert(place := 0, (0, supplied))
    if place is None:
        raise ValueError(
            f"No header was found in the first {HEAD_ROWS} rows. Add a row that names the columns, "
            "such as: longitude,latitude,yield,rate."
        )
    if titles := sum(bool(_filled(row)) for _, row in head[:place]):
        request.notes.append(f"Skipped {counted(titles, 'row')} above the header.")
    names, body = head[place][1], head[place + 1 :]
    if delimiter == " " and names[0] == "#":  # As NumPy writes a header.
        names = names[1:]
    header = [" ".join(str(name).replace("\ufeff", "").split()) for name in names]
    below = _filled(body[0][1]) if body else []
    if any(map(is_unit, below)) and not any(map(_NUMBER.fullmatch, below)):
        for column, unit in enumerate(body.pop(0)[1][: len(header)]):
            if unit := str(unit).strip(" ()[]-"):
                header[column] += f" ({unit})"

    held = needed(header, request)
    records = _records(chain(body, rows), names, delimiter, request.notes)
    chunks, count = [], 0
    while True:
        numbers, cells = [], []
        for number, row in islice(records, 50_000):
            numbers.append(number)
            cells.append(tuple([row[column] for column in held]))
        if not numbers:
            break
        check_rows(count := count + len(numbers))
        chunks.append(pd.DataFrame(cells, numbers, held, dtype=str if delimiter else object))
    if not chunks:
        raise ValueError("It has a header but no rows of data. Export it again.")
    return Source(header, pd.concat(chunks), delimiter=delimiter)


def _records(
    rows: Iterator[tuple[int, list[Any]]], names: list[Any], delimiter: str | None, notes: list[str]
) -> Iterator[tuple[int, list[Any]]]:
    """The rows of data, each at least as wide as the header."""
    width, words = len(names), [word.lstrip("\ufeff") for word in _filled(names)]
    least = max(column for column, name in enumerate(names) if str(name).strip()) + 1
    remarks, short, last = 0, [], 0
    for number, row in rows:
        # Most rows are whole and start with a number, and need no closer look.
        if len(row) != width or not str(row[0]).lstrip("-")[:1].isdigit() or row[1] == "":
            cells = _filled(row)
            if not cells:
                continue
            alone = len(cells) == 1 and not _NUMBER.fullmatch(cells[0])
            comment = cells[0].startswith("#") and (len(row) < least or cells[0][1:2] == " ")
            rule = not "".join(cells).strip("-–=_*")
            if alone or comment or rule or [cells[0].lstrip("\ufeff"), *cells[1:]] == words:
                remarks += 1
                continue
            if delimiter and _filled(row[width:]):
                raise ValueError(
                    f"Row {number:,} has {len(row)} cells but the header has {width}. A cell may "
                    f"hold the delimiter {delimiter!r}, as a decimal comma does, or a column may "
                    "lack a name. Correct that, or save the file as Excel."
                )
            if delimiter and len(row) < least:
                short.append(number)
            row = row + [""] * (width - len(row))
        last = number
        yield number, row

    if short == [last]:
        raise damaged(f"its last row ({last:,}) has fewer cells than the header")
    if short and delimiter == " ":
        raise ValueError(
            f"Row {short[0]:,} has fewer cells than the header, and spaces cannot show which is "
            "missing. Write NA in the gaps, or save the file as CSV."
        )
    if short:
        notes.append(
            f"Took the last cells to be blank in {counted(len(short), 'row')} shorter than the "
            f"header, first row {short[0]:,}."
        )
    if remarks:
        notes.append(f"Skipped {counted(remarks, 'row')} of remarks or repeated headers.")
