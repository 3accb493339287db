"""Where the notebooks and ``data/`` are: inside an installed wheel, or beside a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
IN_CHECKOUT = not (_PACKAGE / "_bundled").is_dir()
_ROOT = _PACKAGE.parent if IN_CHECKOUT else _PACKAGE / "_bundled"

NOTEBOOKS = _ROOT / "notebooks"
DATA = _ROOT / "data"
