"""Excel workbooks, new (.xlsx) and old (.xls). A formula is read as its saved value.

openpyxl streams a sheet. The faster calamine holds its whole rectangle, so one stray cell far from
the table would take gigabytes, and can end the process.
"""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from ofe_teach._messages import ProgressLine
from ofe_teach.fields._reading import source
from ofe_teach.fields._reading.columns import roles_in
from ofe_teach.fields._reading.rows import HEAD_ROWS, find_header, table_from_rows
from ofe_teach.fields._reading.source import Request, Source, check_rows, check_size, choose_layer

type _Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]


def read_excel(path: Path, request: Request, unzipped: int | None) -> Source:
    """Read one sheet. ``unzipped`` is the size inside an .xlsx, and None for an .xls."""
    size = unzipped or path.stat().st_size
    check_size(size, "Unpacked, the workbook is", source.MAX_PARSED_BYTES)
    with path.open("rb") as file, warnings.catch_warnings():
        # These are about styles and extensions that openpyxl would lose on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        try:
            sheets = _new_sheets(file) if unzipped else _old_sheets(file)
        except Exception as error:  # Each library has many ways to report a broken file.
            raise _unreadable() from error

        def suits(name: str) -> bool:
            head = [row for _, row in islice(_rows(sheets, name), HEAD_ROWS)]
            return find_header(head, request)[1] >= 2 and any(
                request.role in roles_in([str(cell) for cell in row], request) for row in head
            )

        name = choose_layer(list(sheets), "sheet", request, suits)
        return table_from_rows(_rows(sheets, name), request)


def _unreadable() -> ValueError:
    return ValueError(
        "The workbook is cut short, damaged or locked by a password. Open it in Excel and save "
        "the sheet as CSV."
    )


def _rows(sheets: _Sheets, name: str) -> Iterator[tuple[int, list[Any]]]:
    progress, number = ProgressLine(quiet=5), 0
    try:
        for number, row in enumerate(sheets[name](), start=1):
            if number > source.MAX_ROWS:
                break
            progress.show(f"Read {number:,} rows of the sheet")
            yield number, ["" if cell is None else cell for cell in row]
    except Exception as error:
        raise _unreadable() from error
    progress.show(f"Read {number:,} rows of the sheet", last=True)
    check_rows(number)


def _new_sheets(file: BinaryIO) -> _Sheets:
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some exporters declare a size that leaves rows out.
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _old_sheets(file: BinaryIO) -> _Sheets:
    import xlrd

    def value(cell: Any) -> Any:
        # xlrd gives errors, dates and truth values as numbers, which would pass for yields.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return None
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO())
    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
