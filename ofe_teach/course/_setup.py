"""A quick look at whether this computer is ready for the course."""

import platform
from importlib import metadata
from typing import Any

_LIBRARIES = {
    "pymc": "writing models",
    "nutpie": "sampling them",
    "arviz": "checking them",
    "bambi": "mixed models",
    "libpysal": "neighbours",
    "esda": "spatial statistics",
    "mgwr": "local regression",
    "ipywidgets": "sliders",
}


def check_setup() -> Any:
    """A table of what the lessons need, what was found, and what to do about anything missing."""
    import pandas as pd  # Here, so that `import ofe_teach` stays instant.

    from ofe_teach import datasets

    rows = {"Python": (platform.python_version(), "ready")}
    for name, use in _LIBRARIES.items():
        try:
            rows[f"{name} ({use})"] = metadata.version(name), "ready"
        except metadata.PackageNotFoundError:
            rows[f"{name} ({use})"] = "missing", "start the course with `uv run ofe-teach`"
    try:
        datasets.fetch("lasrosas.corn.txt")
        rows["Las Rosas data"] = "real, checksum verified", "ready"
    except datasets.DataUnavailableError:
        rows["Las Rosas data"] = "SIMULATED stand-in", "run `ofe-teach data` when online"
    except datasets.CorruptDataError:
        rows["Las Rosas data"] = "damaged", "run `ofe-teach data`, and do as it says"
    return pd.DataFrame.from_dict(rows, "index", columns=["found", "status"])
