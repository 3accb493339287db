"""Delimited text: its encoding, its delimiter and its lines."""

import codecs
import csv
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from ofe_teach.fields._reading.rows import HEAD_ROWS, ag_leader_header, find_header, table_from_rows
from ofe_teach.fields._reading.source import Request, Source, damaged

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK = 1 << 20


def find_encoding(path: Path, stated: str | None, notes: list[str]) -> str:
    """The encoding. If it has to be assumed, that is added to the notes."""
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            if not _decodes(path, encoding):
                raise damaged(f"it is not whole {encoding.upper()} text")
            return encoding
    if stated is not None and not start.startswith(codecs.BOM_UTF8):
        if not _decodes(path, stated):
            raise ValueError(f"It cannot be read with encoding={stated!r}. Save it as UTF-8.")
        return stated
    # Without a mark, UTF-16 shows itself by a zero in every other byte.
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > len(high) / 2 and _decodes(path, encoding):
            return encoding
    if _decodes(path, "utf-8"):
        return "utf-8-sig"
    notes.append(
        "The text is not UTF-8 and was read as Western European; if names look wrong, set "
        "encoding= (such as 'cp1250')."
    )
    # Digits are the same in every code page, so a wrong choice here can spoil only a label.
    return "cp1252" if _decodes(path, "cp1252") else "latin-1"


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="") as file:
            while file.read(_BLOCK):
                pass
    except (UnicodeError, LookupError):
        return False
    return True


def read_text(path: Path, request: Request, encoding: str) -> Source:
    with path.open(encoding=encoding) as file:
        head = list(islice(_lines(file), 2 * HEAD_ROWS))
        delimiter = max(",;\t| ", key=lambda delimiter: _merit(head, delimiter, request))
        file.seek(0)
        return table_from_rows(_rows(_lines(file), delimiter), request, delimiter)


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_BLOCK):
        if "\0" in line or len(line) == _BLOCK:
            raise damaged("part of it is not lines of text")
        yield line


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if ended:  # The reader ran out of lines while it looked for a closing quote.
                raise csv.Error
            # A note may run over several lines, but one that holds whole rows has swallowed them.
            spans = reader.line_num > number and len(row) > 2
            if spans and any(cell.count(delimiter) >= len(row) - 1 for cell in row if "\n" in cell):
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise damaged(f"a quotation mark on row {number:,} is never closed") from None


def _merit(head: list[str], delimiter: str, request: Request) -> tuple[bool, bool, int, int]:
    """A good delimiter gives a header with known names, and rows as wide as that header."""
    rows = []
    try:
        for _, row in _rows(head, delimiter):
            rows.append(row)
    except ValueError:
        pass  # The sample may end inside a quoted cell.
    place, known = find_header(rows, request)
    if not known and ag_leader_header(rows):
        return True, True, 0, 0
    if place is None:
        return False, False, 0, 0
    even = sum(len(row) == len(rows[place]) for row in rows[place + 1 :])
    # Spaces split any title into words, so they are the last resort.
    return known >= 2 and delimiter != " ", even > 0 and delimiter != " ", known, even
