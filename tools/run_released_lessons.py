"""Run a commit's notebooks, unchanged, on today's package: `run_released_lessons.py 2b2edae 00 04`.

With no lessons named, it runs them all. It exits with 1 if any fails, and saves nothing.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import nbformat

from ofe_teach.course import _lessons, _runner

ROOT = Path(__file__).resolve().parents[1]


def git(*arguments: str) -> str:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise ValueError(f"git {' '.join(arguments)} failed: {done.stderr.strip()}")
    return done.stdout


def lessons_of(commit: str, numbers: list[str]) -> list[str]:
    files = git("ls-tree", "--name-only", f"{commit}:notebooks").splitlines()
    found = {_lessons.number(Path(f)): f for f in files if re.fullmatch(r"\d\d\w+\.ipynb", f)}
    if unknown := [number for number in numbers if number not in found]:
        raise ValueError(f"{commit} has no lesson {unknown[0]!r}. Choose from {', '.join(found)}.")
    return [found[number] for number in numbers or found]


def runs(commit: str, lesson: str) -> bool:
    notebook = nbformat.reads(git("show", f"{commit}:notebooks/{lesson}"), as_version=4)
    run = _runner.execute(notebook)
    verdict = "FAILED after" if run.error else "ran in"
    notes = [f"{verdict} {run.seconds:.0f} s", *sorted(run.notices), *filter(None, [run.error])]
    print(f"{lesson}: {' '.join(', '.join(notes).split())}", flush=True)
    return not run.error


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("lessons", nargs="*", help="such as 04 or 01b (default: all)")
    options = parser.parse_args()
    try:
        lessons = lessons_of(options.commit, options.lessons)
    except ValueError as error:
        parser.error(str(error))
    failures = sum(not runs(options.commit, lesson) for lesson in lessons)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
