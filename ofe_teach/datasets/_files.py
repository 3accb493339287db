"""Find or download a data file and verify its checksum, or give notice of a stand-in."""

import hashlib
import os
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import pooch

from ofe_teach import _resources
from ofe_teach._environment import spare_folder, writable
from ofe_teach._messages import notify
from ofe_teach._saving import save
from ofe_teach.datasets._download import DownloadError, HostError, download

# Why each host failed the loaders, which then leave it alone. So a lesson waits only once, and its
# exercises are judged on the data that it began with.
_unreachable: dict[str, str] = {}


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

    A download that is slow, breaks off or finds the server busy is tried three times. If the server
    asks for a wait of up to a minute, it gets it; if for longer, the error says when to come back.

    Raises
    ------
    CorruptDataError
        If a copy fails its checksum. That copy is left as it is.
    DataUnavailableError
        If there is no copy that can be read, and the download fails.
    """
    return _fetch(name, to, failed_hosts={})


def fetch_or_notify(name: str, *files: str) -> list[Path]:
    """Every file of a data set, or else none and a notice that a stand-in takes its place.

    Real numbers thus never meet simulated ones.
    """
    paths, reasons = [], []
    for file in files:  # On past a missing file, so that a damaged one is still an error.
        try:
            paths.append(_fetch(file, None, _unreachable))
        except DataUnavailableError as reason:
            reasons.append(reason)
    if not reasons:
        return paths
    notify(
        f"SIMULATED DATA stand in for {name}: {reasons[0]} Everything will run, but the numbers "
        "are made up and will not agree with a lesson's text, which describes the real data. To "
        "get those, mend the cause, run `ofe-teach data`, then restart the kernel.",
        SimulatedDataWarning,
    )
    return []


def _fetch(name: str, to: str | Path | None, failed_hosts: dict[str, str]) -> Path:
    known = sources()
    if name not in known:
        raise ValueError(f"Unknown data file {name!r}. Choose from: {', '.join(known)}.")
    source = known[name]
    caches = _cache_folders()
    folders = [to, os.environ.get("OFE_TEACH_DATA"), *caches]
    paths = [Path(folder).expanduser() / name for folder in folders if folder]
    target = paths[0] if to else caches[-1] / name

    absent = f"{name} is not in the OFE_TEACH_DATA folder or the cache, and"
    for path in paths:
        try:
            content = path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            unreadable = f"{path} cannot be read ({error.strerror})."
            remedy = "Ask its owner to let you read the file and its folder."
            if path == target:  # It may be someone's own file, so it is not replaced.
                raise DataUnavailableError(f"{unreadable} {remedy}") from error
            absent = f"{unreadable} {remedy} There is no other copy, and"
            continue
        if not _is_intact(content, source):
            raise CorruptDataError(
                f"{path} is damaged or has been edited: its checksum is wrong. Move or delete it, "
                "then run `ofe-teach data` to fetch a fresh copy."
            )
        return _keep(content, target) if to and path != target else path

    if os.environ.get("OFE_TEACH_OFFLINE", "") not in ("", "0"):
        raise DataUnavailableError(f"{absent} OFE_TEACH_OFFLINE forbids downloads.")
    _make_folder_for(target)
    try:
        content = _download(source["url"], failed_hosts)
    except DownloadError as error:
        raise DataUnavailableError(f"{absent} {error}") from None
    if not _is_intact(content, source):
        raise CorruptDataError(
            f"The download of {name} has the wrong checksum and was discarded. If this "
            "network has a sign-in page, sign in and try again; or set OFE_TEACH_OFFLINE=1 to "
            "work with simulated data."
        )
    return _keep(content, target)


def _cache_folders() -> list[Path]:
    """The caches to look in. Downloads go to the last."""
    if chosen := os.environ.get("OFE_TEACH_CACHE"):
        return [Path(chosen).expanduser()]
    usual = pooch.os_cache("ofe-teach")
    try:
        return [usual] if writable(usual) else [usual, spare_folder() / "data"]
    except OSError:
        return [usual]


def _is_intact(content: bytes, source: dict[str, str]) -> bool:
    return hashlib.sha256(content).hexdigest() == source["sha256"]


def _download(url: str, failed_hosts: dict[str, str]) -> bytes:
    host = urlsplit(url).netloc
    if host in failed_hosts:
        raise HostError(failed_hosts[host])
    try:
        return download(url)
    except HostError as error:
        failed_hosts[host] = str(error)
        raise


def _make_folder_for(target: Path) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _not_saved(target, error.strerror) from error
    if not writable(target.parent):
        raise _not_saved(target, "the folder is read-only")


def _keep(content: bytes, target: Path) -> Path:
    _make_folder_for(target)
    try:
        save(content, target, overwrite=True)  # Another kernel may have fetched it meanwhile.
    except OSError as error:
        raise _not_saved(target, error.strerror or "permission denied") from error
    return target


def _not_saved(target: Path, reason: str | None) -> DataUnavailableError:
    return DataUnavailableError(
        f"{target.name} cannot be saved in {target.parent} ({reason}). Use another folder, or set "
        "OFE_TEACH_CACHE to one."
    )
