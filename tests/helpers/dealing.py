"""The order in which tests are dealt to the workers, and which of them stay together.

A worker takes the next group when it is nearly free. The long ones go first, so that short ones
fill the end and the workers finish together.
"""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# In a plain run, lesson 00 compiles svc's kernels while the other worker compiles the plateau's.
LONGEST_FIRST = ["lessons", "plateau", "course", "svc", "site"]


def _place(item):
    folders = [item.path.is_relative_to(ROOT / "tests" / name) for name in LONGEST_FIRST]
    return [*folders, True].index(True)


def _group(item):
    """A file's tests share its fixtures. A model's quick tests share the kernels they compile."""
    folder = item.path.parent.name
    has_engine = (ROOT / "ofe_teach" / folder / "_engine").is_dir()
    if has_engine and not item.get_closest_marker("slow"):
        return folder
    return item.nodeid.partition("::")[0]


def deal(items):
    """Sort the tests and group them. A long lesson goes alone, and a test may name its group."""
    items.sort(key=_place)
    for item in items:
        if not any(map(item.get_closest_marker, ["course", "stand_in", "xdist_group"])):
            item.add_marker(pytest.mark.xdist_group(_group(item)))
