"""Time lesson 00 from the start of its kernel to its map of rates, with nothing compiled yet."""

import os
import tempfile

import nbformat

from ofe_teach.course import _lessons, _runner


def main():
    notebook = nbformat.read(_lessons.find(["00"])[0], as_version=4)
    last = next(k for k, cell in enumerate(notebook.cells) if '"Best rate"' in cell.source)
    del notebook.cells[last + 1 :]
    with tempfile.TemporaryDirectory() as empty:
        os.environ.update(NUMBA_CACHE_DIR=f"{empty}/numba", MPLCONFIGDIR=f"{empty}/matplotlib")
        for cache in ("cold", "warm"):
            run = _runner.execute(notebook)
            problem = run.error or ", ".join(run.notices)
            print(f"{cache}: {run.seconds:.0f} s, {run.peak_bytes / 1e9:.2f} GB {problem}")


if __name__ == "__main__":
    main()
