"""Run a benchmark's code on the package as it was released, for ratios within one run."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "2b2edae"
_TOP = Path(__file__).parents[2]


def measure(program, *, released):
    """Run ``program`` in a new process, and return the JSON on the last line that it prints."""
    folder = _unpacked() if released else _TOP
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", program]
    printed = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    return json.loads(printed.splitlines()[-1])


def _unpacked():
    """The release's files, kept between runs so that its compiled code is kept too."""
    folder = Path(tempfile.gettempdir()) / f"ofe-teach-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_TOP)
        folder.mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
