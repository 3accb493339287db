"""Put MathJax in the site, so that its pages ask nothing of any other host."""

import base64
import hashlib
import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pooch
from sphinx.errors import ExtensionError

VERSION = "3.2.2"
# As `npm view mathjax@VERSION dist.integrity` prints it.
SHA512 = "Bt+SSVU8eBG27zChVewOicYs7Xsdt40qm4+UpHyX7k0/O9NliPc+x77k1/FEsPsjKPZGJvtRZM1vO+geW0OhGw=="

_PACKAGE = f"mathjax@{VERSION}"
_NEEDED = ("LICENSE", "tex-chtml-full.js", "output/chtml/fonts/woff-v2/")
_PATIENCE = 300  # seconds


def unpack(folder: Path) -> None:
    """Write the script, its fonts and its licence."""
    with tarfile.open(archive()) as package:
        for member in package:
            name = member.name.removeprefix("package/").removeprefix("es5/")
            if name.startswith(_NEEDED):
                package.extract(member.replace(name=name), folder, filter="data")


def archive() -> Path:
    """npm's package, from the cache if a sound copy is there."""
    cache = Path(os.environ.get("OFE_TEACH_CACHE") or pooch.os_cache("ofe-teach")).expanduser()
    path = cache / f"mathjax-{VERSION}.tgz"
    if not _is_sound(path):
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            _fetch(Path(scratch), path).replace(path)
    return path


def _fetch(folder: Path, destination: Path) -> Path:
    def failure(cause: str, remedy: str) -> ExtensionError:
        return ExtensionError(
            f"The site needs MathJax, but {cause}\n{remedy} Or run `npm pack {_PACKAGE}` on "
            f"another machine, and save its file as {destination}"
        )

    if os.environ.get("OFE_TEACH_OFFLINE", "0") not in ("", "0"):
        raise failure("OFE_TEACH_OFFLINE forbids downloads.", "Unset it, and build again.")
    npm = shutil.which("npm")
    if npm is None:
        raise failure("npm is not installed.", "Install Node.js, which has npm, and build again.")
    check_network = "Check the network and npm's proxy and registry settings, and build again."
    command = [npm, "pack", _PACKAGE, "--ignore-scripts", "--loglevel=error"]
    try:
        run = subprocess.run(command, cwd=folder, capture_output=True, timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        raise failure(f"npm had not fetched it after {_PATIENCE} s.", check_network) from None
    if run.returncode:
        said = run.stderr.decode(errors="replace").strip()
        raise failure(f"npm could not fetch it:\n{said}", check_network)
    fetched = folder / destination.name
    if not _is_sound(fetched):
        raise failure("the file from npm has the wrong checksum.", check_network)
    return fetched


def _is_sound(path: Path) -> bool:
    return path.is_file() and hashlib.sha512(path.read_bytes()).digest() == base64.b64decode(SHA512)
