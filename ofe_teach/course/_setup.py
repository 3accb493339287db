"""A quick look at whether this computer is ready for the course."""

import os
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
    """A table of what the lessons need, what was found, and what to do about anything missing.

    If the data are out of reach, the reason is printed above the table.
    """
    import pandas as pd  # Here, so that `import ofe_teach` stays instant.

    from ofe_teach import datasets

    rows = {"Python": (platform.python_version(), "ready")}
    for name, use in _LIBRARIES.items():
        try:
            rows[f"{name} ({use})"] = metadata.version(name), "ready"
        except metadata.PackageNotFoundError:
            rows[f"{name} ({use})"] = "missing", "start the course as its README says"
    folder = os.path.expanduser(os.environ.get("OFE_TEACH_DATA", ""))
    if folder and not (os.path.isdir(folder) and os.access(folder, os.X_OK)):
        rows["OFE_TEACH_DATA"] = "no folder that you can read", "check its name and permissions"
    try:
        datasets.fetch("lasrosas.corn.txt")
        rows["Las Rosas data"] = "real, checksum verified", "ready"
    except datasets.DataUnavailableError as reason:
        print(reason)  # A table would cut it short.
        rows["Las Rosas data"] = "SIMULATED stand-in", "see above, then run `ofe-teach data`"
    except datasets.CorruptDataError as reason:
        print(reason)
        rows["Las Rosas data"] = "damaged", "run `ofe-teach data`, and do as it says"
    return pd.DataFrame.from_dict(rows, "index", columns=["found", "status"])
