"""The ``ofe-teach`` command. Slow imports wait for the action that needs them."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ofe_teach import _environment, _resources
from ofe_teach.course import _lessons

_NOTICES = {
    "SimulatedDataWarning": "It used SIMULATED data; `ofe-teach data` fetches the real data.",
    "ConvergenceWarning": "A fit gave a warning about its convergence; see the page.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 for success, 1 if a lesson or a download failed, and 2 for bad input."""
    options = _parser().parse_args(arguments)
    try:
        _environment.prepare_jupyter()
        match options.action:
            case "copy":
                return _copy(options.folder, not options.no_solutions)
            case "run":
                return _run(options.lessons, options.out)
            case "mark":
                return _mark(options.folder, options.out, options.time_limit)
            case "data":
                return _data(options.to)
            case _:
                return _open()
    except (ValueError, OSError) as error:
        print(f"ofe-teach: {error}", file=sys.stderr)
        if isinstance(error, PermissionError) and error.filename:
            print("Run the command in a folder of your own, or name one.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    def folder(text: str) -> Path:
        return Path(text).expanduser()

    parser = argparse.ArgumentParser(
        prog="ofe-teach",
        description="A course on the Bayesian analysis of on-farm experiments. "
        "With no action, opens it in JupyterLab.",
    )
    actions = parser.add_subparsers(dest="action")
    copy = actions.add_parser("copy", help="put the notebooks in a folder, replacing nothing")
    copy.add_argument("folder", type=folder, metavar="FOLDER")
    copy.add_argument("--no-solutions", action="store_true", help="leave out the folded solutions")
    run = actions.add_parser("run", help="run lessons without a browser, and write web pages")
    run.add_argument("lessons", nargs="*", metavar="LESSON", help="such as 04 (default: all)")
    run.add_argument(
        "--out",
        type=folder,
        default="ofe-teach-pages",
        metavar="FOLDER",
        help="default: %(default)s",
    )
    mark = actions.add_parser(
        "mark",
        help="run a class's notebooks, and write a table of student by exercise",
        description="Run every notebook under FOLDER, and write a table of student by exercise. "
        "This runs the students' code, with your rights to your files and network.",
    )
    mark.add_argument("folder", type=folder, metavar="FOLDER")
    mark.add_argument(
        "--out",
        type=folder,
        default="marks.csv",
        metavar="FILE",
        help="a CSV file that does not exist yet (default: %(default)s)",
    )
    mark.add_argument(
        "--time-limit",
        type=float,
        default=900,
        metavar="SECONDS",
        help="for each notebook (default: %(default)s)",
    )
    data = actions.add_parser("data", help="fetch every data set now")
    data.add_argument("--to", type=folder, metavar="FOLDER", help="default: your cache")
    return parser


def _open() -> int:
    from jupyterlab.labapp import main as jupyterlab

    folder = _resources.NOTEBOOKS
    # Work saved inside an installed package would be lost on upgrade.
    if not (_resources.IN_CHECKOUT and _environment.writable(folder)):
        here = Path.cwd()
        folder = here if (here / _lessons.find()[0].name).exists() else here / "ofe-teach-course"
        _lessons.copy(folder)
    print(f"Opening the notebooks in {folder}. Press Ctrl-C twice here to stop.")
    first = _lessons.find()[0].name
    settings = [f"--ServerApp.root_dir={folder}", f"--LabApp.default_url=/lab/tree/{first}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        settings.append("--allow-root")
    sys.argv[1:] = settings  # JupyterLab reads them from here a second time.
    jupyterlab(settings)
    return 0


def _copy(folder: Path, solutions: bool) -> int:
    written, kept = _lessons.copy(folder, solutions)
    print(f"Copied {len(written)} of {len(written) + len(kept)} lessons to {folder}.")
    for path in kept:
        print(f"Left {path.name} as it is. For a fresh copy, rename it or use another folder.")
    return 0


def _run(names: Sequence[str], folder: Path) -> int:
    lessons, failures = _lessons.find(names), 0
    import nbformat

    from ofe_teach.course import _pages, _runner

    pages = _pages.prepare(lessons, folder)
    for lesson, page in zip(lessons, pages, strict=True):
        print(f"{lesson.stem}: ", end="", flush=True)
        notebook = nbformat.read(lesson, as_version=4)
        run = _runner.execute(notebook)
        _pages.write(notebook, page, coming=pages)
        _pages.write_index(folder)
        verdict = "FAILED after" if run.error else "ran in"
        print(f"{verdict} {run.seconds:.0f} s, peak memory {run.peak_bytes / 1e9:.2f} GB: {page}")
        for notice in sorted(run.notices & _NOTICES.keys()):
            print(f"  {_NOTICES[notice]}")
        if run.error:
            failures += 1
            print(f"  {run.error}", file=sys.stderr)
    print(f"The list of lessons is {_pages.index(folder)}")
    return int(failures > 0)


def _mark(folder: Path, out: Path, seconds: float) -> int:
    from ofe_teach.course import _class_table

    _class_table.mark_class(folder, out, seconds)
    return 0


def _data(folder: Path | None) -> int:
    from ofe_teach import datasets

    if folder:
        _lessons.make_folder(folder)
    names = list(datasets.sources())
    failures = 0
    last_cause = None
    for name in names:
        try:
            print(datasets.fetch(name, to=folder), flush=True)
        except (datasets.DataUnavailableError, datasets.CorruptDataError) as error:
            failures += 1
            cause = str(error).replace(name, "")
            print(f"{name}: the same." if cause == last_cause else error, file=sys.stderr)
            last_cause = cause
    print(f"{len(names) - failures} of {len(names)} data files are ready.")
    if failures:
        print("Run this again once the cause above is mended. Files that are ready are kept.")
    elif folder:
        print(f"To use them, set the environment variable OFE_TEACH_DATA to {folder.resolve()}")
    return int(failures > 0)
