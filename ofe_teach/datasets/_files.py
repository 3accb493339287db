"""Find or download a data file and verify its checksum, or give notice of a stand-in."""

import os
import shutil
import tempfile
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import pooch
import requests

from ofe_teach import _resources
from ofe_teach._messages import notify

_TIMEOUT_SECONDS = 5
_unreachable: set[str] = set()  # Hosts that have failed once are not waited for again.


class CorruptDataError(ValueError):
    """A data file is not the one that the course was written for."""


class DataUnavailableError(OSError):
    """A data file is neither on this computer nor downloadable."""


class SimulatedDataWarning(UserWarning):
    """A simulated stand-in has taken the place of a real data set."""


def sources() -> dict[str, dict[str, str]]:
    """Each data file's ``url``, ``sha256``, ``licence`` and ``credit``, by file name.

    Examples
    --------
    >>> sources()["stroup.nin.txt"]["licence"]
    'MIT (agridat)'
    """
    return tomllib.loads((_resources.DATA / "sources.toml").read_text(encoding="utf-8"))


def fetch(name: str, to: str | Path | None = None) -> Path:
    """Path of a verified copy of one data file, placed in the folder ``to`` if that is given.

    Raises
    ------
    CorruptDataError
        If a copy fails its checksum. That copy is left as it is.
    DataUnavailableError
        If there is no copy and the download fails.
    """
    known = sources()
    if name not in known:
        raise ValueError(f"Unknown data file {name!r}. Choose from: {', '.join(known)}.")
    source = known[name]
    cache = _cache_folder()
    folders = [to, os.environ.get("OFE_TEACH_DATA"), cache]
    paths = [Path(folder).expanduser() / name for folder in folders if folder]
    found = next((path for path in paths if path.is_file()), None)
    if found and pooch.file_hash(str(found)) != source["sha256"]:
        raise CorruptDataError(
            f"{found} is damaged or has been edited: its checksum is wrong. Move or delete it, "
            "then run `ofe-teach data` to fetch a fresh copy."
        )
    if found and (not to or found == paths[0]):
        return found

    target = paths[0] if to else cache / name
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Working beside the target, then renaming, means that an interruption leaves no half file.
        workspace = tempfile.TemporaryDirectory(dir=target.parent)
    except OSError as error:
        raise DataUnavailableError(
            f"{name} cannot be saved ({error}). Use another folder, or set OFE_TEACH_CACHE."
        ) from error
    with workspace as scratch:
        partial = Path(scratch) / name
        if found:
            shutil.copyfile(found, partial)
        else:
            _download(source, partial)
        partial.replace(target)
    return target


def fetch_or_notify(name: str, *files: str) -> list[Path]:
    """Every file of a data set, or else none and a notice that a stand-in takes its place.

    Real numbers thus never meet simulated ones.
    """
    paths, reasons = [], []
    for file in files:  # On past a missing file, so that a damaged one is still an error.
        try:
            paths.append(fetch(file))
        except DataUnavailableError as reason:
            reasons.append(reason)
    if not reasons:
        return paths
    notify(
        f"SIMULATED DATA stand in for {name}: {reasons[0]} Everything will run, but the numbers "
        "are made up and will not agree with a lesson's text, which describes the real data. To "
        "get those, run `ofe-teach data` with a network connection, then restart the kernel.",
        SimulatedDataWarning,
    )
    return []


def _cache_folder() -> Path:
    return Path(os.environ.get("OFE_TEACH_CACHE") or pooch.os_cache("ofe-teach")).expanduser()


def _download(source: dict[str, str], path: Path) -> None:
    host = urlsplit(source["url"]).netloc
    absent = f"{path.name} is not in the OFE_TEACH_DATA folder or the cache, and"
    if os.environ.get("OFE_TEACH_OFFLINE", "") not in ("", "0"):
        raise DataUnavailableError(f"{absent} OFE_TEACH_OFFLINE forbids downloads.")
    if host in _unreachable:
        raise DataUnavailableError(f"{absent} {host} cannot be reached.")
    try:
        pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(source["url"], str(path), None)
    except (requests.ConnectionError, requests.Timeout) as error:
        _unreachable.add(host)
        raise DataUnavailableError(f"{absent} {host} cannot be reached.") from error
    except requests.RequestException as error:
        raise DataUnavailableError(f"{absent} the download failed ({error}).") from error
    if pooch.file_hash(str(path)) != source["sha256"]:
        raise CorruptDataError(
            f"The download of {path.name} has the wrong checksum and was discarded. If this "
            "network has a sign-in page, sign in and try again; or set OFE_TEACH_OFFLINE=1 to "
            "work with simulated data."
        )
