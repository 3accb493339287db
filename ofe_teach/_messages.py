"""Notices and progress lines that read well both in a notebook and in a terminal."""

import html
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_HUSHED = ContextVar("hushed", default=False)
_REDRAW_SECONDS = 0.5


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


def some(values: Iterable[Any], most: int = 5) -> str:
    """The first few distinct values, for a message."""
    distinct = list(dict.fromkeys(map(str, values)))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def hushed() -> Iterator[None]:
    """Give no notices, while repeating work whose notices the reader has already seen."""
    before = _HUSHED.set(True)
    try:
        yield
    finally:
        _HUSHED.reset(before)


def notify(text: str, category: type[Warning]) -> None:
    """Show a box in a notebook; anywhere else, raise a warning of this category."""
    if _HUSHED.get():
        return
    if not in_notebook():
        warnings.warn(text, category, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))
        return
    from IPython.display import display

    box = (
        '<div role="alert" style="border-left: 5px solid #e69f00; padding: 0.6em 1em; '
        f'background: rgba(230, 159, 0, 0.15)">{html.escape(text)}</div>'
    )
    # `ofe-teach run` reads the metadata, to repeat the notice in the terminal.
    display(
        {"text/html": box, "text/plain": text},
        raw=True,
        metadata={"ofe_teach_notice": category.__name__},
    )


class ProgressLine:
    """One line that rewrites itself, so that only its last state is saved with a notebook.

    Call ``show`` as often as is convenient: it redraws twice a second at most. Work that ends
    within ``quiet`` seconds of processor time shows nothing at all.
    """

    def __init__(self, quiet: float = 0) -> None:
        self._handle: Any = None
        self._quiet_until = time.process_time() + quiet
        self._due = 0.0

    def show(self, text: str, last: bool = False) -> None:
        if time.monotonic() < self._due and not last:
            return
        if time.process_time() < self._quiet_until:
            return
        self._due = time.monotonic() + _REDRAW_SECONDS
        if in_notebook():
            from IPython.display import display

            if self._handle is None:
                self._handle = display({"text/plain": text}, raw=True, display_id=True)
            else:
                self._handle.update({"text/plain": text}, raw=True)
        elif sys.stderr.isatty():
            print(f"\r{text:<60}", end="\n" if last else "", file=sys.stderr)
