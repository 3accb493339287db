"""Run a notebook in a fresh kernel, and measure its time and memory."""

import atexit
import contextlib
import itertools
import logging
import math
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Empty
from typing import Any

import psutil
import zmq
from jupyter_client.asynchronous import AsyncKernelClient
from jupyter_client.channels import AsyncZMQSocketChannel
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode

_NOTICE = "ofe_teach_notice"


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    error: str | None
    notices: frozenset[str]  # the categories of the notices that the lesson showed
    stopped: str | None = None  # "timed out", "out of memory" or "kernel died"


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


_KERNEL: dict[str, Any] = {
    "kernel_name": "python3",
    "kernel_manager_class": _ThisPython,
    "timeout": None,
}


class _ForMarks(NotebookClient):
    """Keeps only errors and notices, so that a cell that prints for ever cannot fill the memory."""

    def output(self, outs: list[NotebookNode], msg: dict[str, Any], *where: Any) -> Any:  # type: ignore[override]
        if msg["msg_type"] == "error" or _NOTICE in (msg["content"].get("metadata") or {}):
            return super().output(outs, msg, *where)
        return None


def execute(notebook: NotebookNode) -> Run:
    """Replace the notebook's outputs with fresh ones, stopping at the first cell that fails."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    # Files that a lesson writes land in `scratch`.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        return _supervise(NotebookClient(notebook, **_KERNEL), math.inf, math.inf, cwd=scratch)


def execute_for_marks(notebook: NotebookNode, folder: Path, seconds: float, memory: int) -> Run:
    """Run in ``folder``, going on past errors, until the end or a limit on time or bytes."""
    client = _ForMarks(notebook, allow_errors=True, **_KERNEL)
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    client.log = logging.Logger("unheard", logging.CRITICAL)  # The table says what happened.
    return _supervise(client, seconds, memory, cwd=str(folder), **quiet)


def _supervise(client: NotebookClient, seconds: float, memory: float, **launch: Any) -> Run:
    began = time.perf_counter()
    peak = 0
    error = None
    stopped = None
    # ZeroMQ warns about the event loop that is usual on Windows.
    start_loop = partial(ensure_event_loop, prefer_selector_loop=True)
    # On the main thread nbclient would swallow Ctrl-C, and report a dead kernel.
    with ThreadPoolExecutor(1, initializer=start_loop) as thread:
        running = thread.submit(client.execute, **launch)
        try:
            for used in _memory_in_use(client, running):
                peak = max(peak, used)
                if peak > memory or time.perf_counter() - began > seconds:
                    stopped = "out of memory" if peak > memory else "timed out"
                    break
            else:
                running.result()
        except CellExecutionError as failure:
            error = f"cell {client.code_cells_executed} raised {failure.ename}: {failure.evalue}"
        except DeadKernelError:
            error = "the kernel died, perhaps for lack of memory. Close other notebooks and retry."
            stopped = "kernel died"
        finally:
            while wait([running], 0.1).not_done:  # Cut short, perhaps before the kernel began.
                for process in _family(client):
                    with contextlib.suppress(psutil.Error):
                        process.kill()
            atexit.unregister(client._cleanup_kernel)  # Left behind if the kernel never answered.

    outputs = [output for cell in client.nb.cells for output in cell.get("outputs", [])]
    notices = frozenset(output.get("metadata", {}).get(_NOTICE) for output in outputs) - {None}
    return Run(time.perf_counter() - began, peak, error, notices, stopped)


def _family(client: NotebookClient) -> list[psutil.Process]:
    """The kernel and its children."""
    pid = getattr(getattr(client.km, "provisioner", None), "pid", None)
    try:
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)] if pid else []
    except psutil.Error:
        return []


def _memory_in_use(client: NotebookClient, running: Future[NotebookNode]) -> Iterator[int]:
    """The bytes that the kernel and its children hold, ten times a second until the run ends."""
    family: list[psutil.Process] = []
    for tick in itertools.count():
        if wait([running], 0.1).done:
            return
        if tick % 10 == 0 or not family:  # Looking for children is slow, and shares the core.
            family = _family(client)
        used = 0
        for process in family:
            with contextlib.suppress(psutil.Error):
                used += process.memory_info().rss
        yield used
