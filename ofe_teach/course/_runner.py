"""Run a notebook in a fresh kernel, and measure its time and memory."""

import contextlib
import itertools
import tempfile
import threading
import time
from dataclasses import dataclass

import psutil
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    error: str | None
    notices: frozenset[str]  # the categories of the notices that the lesson showed


class _ThisPython(AsyncKernelManager):
    """Uses the running interpreter, whatever else the user has registered as "python3"."""

    def __init__(self, **settings: object) -> None:
        super().__init__(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport_encryption="auto" if zmq.has("curve") else "disabled",
            **settings,
        )


def execute(notebook: NotebookNode) -> Run:
    """Replace the notebook's outputs with fresh ones, stopping at the first cell that fails."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    client = NotebookClient(
        notebook, kernel_name="python3", kernel_manager_class=_ThisPython, timeout=None
    )
    done, peak, error = threading.Event(), 0, None

    def watch_memory() -> None:
        nonlocal peak
        family: list[psutil.Process] = []
        for tick in itertools.count():
            if done.wait(0.1):
                return
            pid = getattr(getattr(client.km, "provisioner", None), "pid", None)
            with contextlib.suppress(psutil.Error):
                if pid and tick % 10 == 0:  # Looking for children is slow, and shares the core.
                    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
                alive = filter(psutil.Process.is_running, family)
                peak = max(peak, sum(process.memory_info().rss for process in alive))

    began = time.perf_counter()
    threading.Thread(target=watch_memory, daemon=True).start()
    with tempfile.TemporaryDirectory() as scratch:  # Files that a lesson writes land here.
        try:
            client.execute(cwd=scratch)
        except CellExecutionError as failure:
            error = f"cell {client.code_cells_executed} raised {failure.ename}: {failure.evalue}"
        except DeadKernelError:
            error = "the kernel died, perhaps for lack of memory. Close other notebooks and retry."
        finally:
            done.set()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    notices = {output.get("metadata", {}).get("ofe_teach_notice") for output in outputs}
    return Run(time.perf_counter() - began, peak, error, frozenset(notices - {None}))
