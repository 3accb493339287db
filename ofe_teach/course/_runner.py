"""Run a notebook in a fresh kernel, and measure its time and memory."""

import contextlib
import tempfile
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from queue import Empty
from typing import Any

import psutil
import zmq
from jupyter_client.asynchronous import AsyncKernelClient
from jupyter_client.channels import AsyncZMQSocketChannel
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


class _WakefulChannel(AsyncZMQSocketChannel):
    """Looks again for the kernel's reply, where the plain channel could wait for ever.

    A slider makes the client send on this socket while it waits on it, and sending can swallow
    the signal that the reply has come.
    """

    async def get_msg(self, timeout: float | None = None) -> dict[str, Any]:  # type: ignore[override]
        while timeout is None:
            with contextlib.suppress(Empty):
                return await super().get_msg(0.25)
        return await super().get_msg(timeout)


class _Client(AsyncKernelClient):
    shell_channel_class = _WakefulChannel  # type: ignore[assignment]


class _ThisPython(AsyncKernelManager):
    """Uses the running interpreter, whatever else the user has registered as "python3"."""

    def __init__(self, **settings: object) -> None:
        super().__init__(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport_encryption="auto" if zmq.has("curve") else "disabled",
            client_factory=_Client,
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
    began, peak, error = time.perf_counter(), 0, None
    # Files that a lesson writes land in `scratch`. On the main thread nbclient would swallow
    # Ctrl-C, and report a dead kernel.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        ThreadPoolExecutor(1) as thread,
    ):
        running = thread.submit(client.execute, cwd=scratch)
        try:
            peak = _peak_memory(client, running)
            running.result()
        except CellExecutionError as failure:
            error = f"cell {client.code_cells_executed} raised {failure.ename}: {failure.evalue}"
        except DeadKernelError:
            error = "the kernel died, perhaps for lack of memory. Close other notebooks and retry."
        finally:
            while wait([running], 0.1).not_done:  # Interrupted, perhaps before the kernel began.
                for process in _family(client):
                    with contextlib.suppress(psutil.Error):
                        process.kill()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    notices = {output.get("metadata", {}).get("ofe_teach_notice") for output in outputs}
    return Run(time.perf_counter() - began, peak, error, frozenset(notices - {None}))


def _family(client: NotebookClient) -> list[psutil.Process]:
    """The kernel and its children."""
    pid = getattr(getattr(client.km, "provisioner", None), "pid", None)
    try:
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)] if pid else []
    except psutil.Error:
        return []


def _peak_memory(client: NotebookClient, running: Future[NotebookNode]) -> int:
    peak, ticks, family = 0, 0, _family(client)
    while wait([running], 0.1).not_done:
        if ticks % 10 == 0 or not family:  # Looking for children is slow, and shares the core.
            family = _family(client)
        ticks += 1
        with contextlib.suppress(psutil.Error):
            alive = filter(psutil.Process.is_running, family)
            peak = max(peak, sum(process.memory_info().rss for process in alive))
    return peak
