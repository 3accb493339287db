"""One judge for each exercise, and the tools that they share.

A judge returns a sentence for a right answer, and raises ``Hint`` for a wrong one. It tests the
reader's function on small inputs of its own, so it works the same on real and simulated data.
"""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ofe_teach.course._check import Blank, Hint


def call(answer: Any, *arguments: Any) -> Any:
    """Run the reader's function, on copies in case it changes its arguments."""
    if not callable(answer):
        raise Hint("Pass the function itself, with no brackets after its name.")
    try:
        result = answer(*copy.deepcopy(arguments))
    except Exception as error:
        raise Hint(f"Your function raised {type(error).__name__}: {error}") from None
    if result is None and _does_something(answer):
        raise Hint("Your function returns nothing. Does it end with `return`?")
    if result is None or result is ...:
        raise Blank
    return result


def _does_something(function: Callable[..., Any]) -> bool:
    def placeholder() -> None: ...

    code = getattr(function, "__code__", None)
    return code is None or len(code.co_code) > len(placeholder.__code__.co_code)


def as_numbers(answer: Any, hint: str) -> np.ndarray:
    try:
        return np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise Hint(hint) from None


def expect(result: Any, right: Any, mistakes: Mapping[str, Any], otherwise: str) -> None:
    """Pass if ``result`` is ``right``; if it is one of the ``mistakes``, give that one's hint."""
    numbers = as_numbers(result, f"Expected numbers, but got a {type(result).__name__}.")

    def matches(target: Any) -> bool:
        return numbers.shape == np.shape(target) and np.allclose(
            numbers, target, 1e-4, 1e-9, equal_nan=True
        )

    if matches(right):
        return
    for hint, mistake in mistakes.items():
        if matches(mistake):
            raise Hint(hint)
    if numbers.shape != np.shape(right):
        wanted = f"shape {np.shape(right)}" if np.ndim(right) else "a single number"
        raise Hint(f"Expected {wanted}, but got shape {numbers.shape}. {otherwise}")
    raise Hint(otherwise)


def choice(right: str, **replies: str) -> Callable[[Any], str]:
    """The judge of a choice of letter. Every letter has its own reply."""
    return partial(choose, right=right, replies=replies)


def choose(answer: Any, right: str, replies: Mapping[str, str]) -> str:
    letter = answer.strip(" ().").lower() if isinstance(answer, str) else ""
    if letter not in replies:
        raise Hint(f"Answer with one letter in quotes: {', '.join(map(repr, replies))}.")
    if letter != right:
        raise Hint(replies[letter])
    return replies[letter]
