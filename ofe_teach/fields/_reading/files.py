"""Tell a file's format from its first bytes, and unpack it if it is an archive."""

import shutil
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from ofe_teach.fields._reading.excel import read_excel
from ofe_teach.fields._reading.geojson import read_geojson
from ofe_teach.fields._reading.gis import METADATA, SHAPEFILE, read_geopackage, read_shapefile
from ofe_teach.fields._reading.source import (
    Request,
    Source,
    check_size,
    choose_layer,
    damaged,
    listed,
)
from ofe_teach.fields._reading.text import find_encoding, read_text

_MAPS = (".shp", ".gpkg", ".geojson")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".json")
_FORMATS = "CSV, Excel (.xlsx or .xls), a shapefile, GeoPackage or GeoJSON"


class SeveralFilesError(ValueError):
    """A folder or a zip holds several files that could be meant, or could be parts of one whole."""

    def __init__(self, names: list[str], request: Request) -> None:
        super().__init__(
            f"Cannot tell which file holds the {request.role}. Set {request.option('layer')}= to "
            f"one of {listed(names)}."
        )
        self.names = [name for name in names if _is_plainly_data(name)] or names


def open_source(path: Path, request: Request) -> Source:
    """Read a file or a folder. Whatever must be unpacked or copied goes to a temporary folder."""
    if not path.exists():
        raise ValueError(
            f"There is no such file in {path.resolve().parent}. Check the name and the folder; "
            "on Binder, upload the file first."
        )
    try:
        with TemporaryDirectory(prefix="ofe-teach-") as scratch:
            if path.is_dir():
                name, request = _choose_in_folder(path, request)
                path /= name
            return replace(_open_file(path, request, Path(scratch)), notes=request.notes)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise damaged("it cannot be unzipped") from error
    except OSError as error:
        raise ValueError(
            f"It cannot be read ({error.strerror or error}). Close any program that has it open, "
            "and check its permissions and the free disk space."
        ) from error


def _open_file(path: Path, request: Request, scratch: Path, zipped: bool = False) -> Source:
    suffix = path.suffix.lower()
    if suffix in SHAPEFILE:
        return read_shapefile(path, request, scratch)
    if not path.is_file() or path.stat().st_size == 0:
        raise ValueError("The file is empty. Copy or export it again.")
    check_size(path.stat().st_size, "The file is")
    with path.open("rb") as file:
        start = file.read(4096)

    if start.startswith(b"PK") and (start[2:3] < b" " or suffix in (".zip", ".xlsx")):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return read_excel(path, request, sum(m.file_size for m in archive.infolist()))
            if zipped:
                raise ValueError("It holds a second archive. Unzip it and name the file inside.")
            return _open_zip(archive, request, scratch)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return read_excel(path, request, None)
    if start.startswith(b"SQLite format 3\0"):
        return read_geopackage(path, request, scratch)
    if suffix in (".zip", ".gpkg"):
        raise damaged(f"it does not begin as a {suffix} file does")

    encoding = find_encoding(path, request.encoding, request.notes)
    text = start.decode(encoding, errors="ignore").lstrip("\ufeff \t\r\n")
    if text.startswith("{") or suffix in (".geojson", ".json"):
        return read_geojson(path, request, encoding)
    if text.startswith(("<", "%PDF")) or any(char in text for char in "\0\1\2\3\4"):
        raise ValueError(
            "It is in a format that cannot be read, or is text with binary bytes in it. Export the "
            f"data as {_FORMATS}."
        )
    return read_text(path, request, encoding)


def _open_zip(archive: zipfile.ZipFile, request: Request, scratch: Path) -> Source:
    # Python stops unzipping a member at its declared size, so this total can be trusted.
    check_size(sum(member.file_size for member in archive.infolist()), "Unzipped, it would be")
    members = {m.filename.replace("\\", "/"): m for m in archive.infolist() if not m.is_dir()}
    name, request = _choose_file(_data_files(list(members)), request)
    chosen = PurePosixPath(name)
    suffixes = (
        SHAPEFILE + METADATA if chosen.suffix.lower() in SHAPEFILE else (chosen.suffix.lower(),)
    )
    stem = name.removesuffix(chosen.suffix).lower()
    for other, member in members.items():
        for suffix in suffixes:
            if other.lower() != stem + suffix:
                continue
            # The name written is ours, so a member called ../x cannot leave the folder.
            try:
                with archive.open(member) as packed, open(scratch / f"file{suffix}", "wb") as out:
                    shutil.copyfileobj(packed, out)
            except RuntimeError as error:
                raise ValueError(
                    "It has a password or an unusual compression. Unzip it yourself first."
                ) from error
    return _open_file(scratch / f"file{chosen.suffix.lower()}", request, scratch, zipped=True)


def _choose_in_folder(folder: Path, request: Request) -> tuple[str, Request]:
    """A folder with no data file of its own may hold a zip or a folder for each export."""
    names = sorted(child.name for child in folder.iterdir() if child.is_file())
    if data := _data_files(names):
        return _choose_file(data, request)
    below = sorted(child.relative_to(folder).as_posix() for child in folder.glob("[!.]*/*"))
    return _choose_file(_data_files(names + below, ".zip"), request)


def _data_files(names: list[str], *more: str) -> list[str]:
    paths = {name: PurePosixPath(name.lower()) for name in names}
    paths = {
        name: path
        for name, path in paths.items()
        if "__macosx" not in path.parts
        and not path.name.startswith((".", "~$", "readme"))
        and not path.name.endswith(METADATA)
    }
    data = [name for name, path in paths.items() if path.suffix in _MAPS + _TABLES + more]
    # The leftover parts of a shapefile go on, to be told which part is missing.
    return data or [name for name, path in paths.items() if path.suffix in SHAPEFILE][:1]


def _is_plainly_data(name: str) -> bool:
    """Monitors put a .txt or .json of settings beside their maps."""
    return not name.lower().endswith((".txt", ".json"))


def _choose_file(data: list[str], request: Request) -> tuple[str, Request]:
    """One data file of a zip or a folder, and what is left to ask of it."""
    paths = {name: PurePosixPath(name.lower()) for name in data}
    if not data:
        raise ValueError(
            f"It holds no file that can be read. Export the data as {_FORMATS}, and unzip any "
            "archive that lies inside another."
        )
    if request.layer is not None:
        wanted = request.layer.lower()
        meant = [name for name in data if wanted in (paths[name].name, paths[name].stem)]
        if len(meant) == 1:
            request = replace(request, layer=meant[0])
        elif len(data) == 1 and wanted != data[0].lower():
            return data[0], request  # The name is of a sheet or a layer inside it.
    elif data[1:] and sum(map(_is_plainly_data, data)) != 1:
        raise SeveralFilesError(data, request)
    name = choose_layer(data, "file", request, _is_plainly_data)
    return name, replace(request, layer=None)
