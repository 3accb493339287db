"""``check``: tell a reader whether an answer is right, and never stop the notebook."""

import html
import importlib.util
import re
from dataclasses import dataclass
from typing import Any, Literal

from ofe_teach._messages import hushed

_LOOKS = {
    "correct": ("✓", "correct.", "0, 158, 115"),
    "wrong": ("✗", "not yet.", "213, 94, 0"),
    "blank": ("○", "not attempted yet.", "128, 128, 128"),
}
_log: str | None = None


@dataclass(frozen=True, repr=False)
class Feedback:
    """The verdict on one answer. It is true if the answer is correct.

    Attributes
    ----------
    exercise
        Its label, such as ``"4.A"``.
    status
        ``"correct"``, ``"wrong"`` or ``"blank"``.
    message
        A hint if the answer is wrong, and a remark on it if it is correct.
    """

    exercise: str
    status: Literal["correct", "wrong", "blank"]
    message: str = ""

    def __bool__(self) -> bool:
        return self.status == "correct"

    def __repr__(self) -> str:
        mark, verdict, _ = _LOOKS[self.status]
        return f"{mark} Exercise {self.exercise}: {verdict} {self.message}".strip()

    def _repr_html_(self) -> str:
        colour = _LOOKS[self.status][2]
        text = re.sub("`(.+?)`", r"<code>\1</code>", html.escape(repr(self)))
        return (
            f'<div style="border-left: 5px solid rgb({colour}); padding: 0.5em 1em; '
            f'background: rgba({colour}, 0.1)">{text}</div>'
        )


class Blank(Exception):
    """The answer is still the placeholder."""


class Hint(Exception):
    """The answer is wrong, and this is what to tell the reader."""


def check(exercise: str, answer: Any) -> Feedback:
    """Check the answer to an exercise. Put this on the last line of the cell to see the verdict.

    A wrong answer, or an error inside it, gives a hint and never an exception.

    Parameters
    ----------
    exercise
        The label in its heading, in quotes: ``"4.A"``. An unknown one raises ``ValueError``.
    answer
        What the exercise asks for. ``...`` and None count as blank.

    Examples
    --------
    >>> check("3.2", ...)
    ○ Exercise 3.2: not attempted yet.
    """
    judge = _judge(exercise)
    if judge is None:
        raise ValueError(
            f"There is no exercise {exercise!r}. Give the label in its heading, in quotes: '4.A'."
        )
    feedback = _ask(judge, exercise, answer)
    if _log is not None:
        with open(_log, "a", encoding="utf-8") as file:
            print(spelling(exercise), feedback.status, file=file)
    return feedback


def record_in(log: str) -> None:
    """Add each verdict to this file from now on, for ``ofe-teach mark`` to read."""
    global _log
    _log = log


def spelling(exercise: str) -> str:
    """A label as its heading has it: ``"01B.a"`` is ``"1b.A"``."""
    lesson, _, part = exercise.partition(".")
    return re.sub(r"^0+(?=\d)", "", lesson.lower()) + "." + part.upper()


def has_judge(exercise: str) -> bool:
    return _judge(exercise) is not None


def _ask(judge: Any, exercise: str, answer: Any) -> Feedback:
    try:
        if answer is ... or answer is None:
            raise Blank
        with hushed():  # A judge loads the lesson's data again, perhaps its stand-in.
            return Feedback(exercise, "correct", judge(answer))
    except Blank:
        return Feedback(exercise, "blank")
    except Hint as hint:
        return Feedback(exercise, "wrong", str(hint))
    except Exception as error:  # No judge can foresee every object that it might be handed.
        reason = f"{type(error).__name__}: {error}"
        return Feedback(exercise, "wrong", f"This is not the kind of answer asked for ({reason}).")


def _judge(exercise: str) -> Any:
    """Exercise 3.1 is judged by ``exercise_1`` in ``lesson03.py``, and 1b.A by ``exercise_a``."""
    label = exercise.lower() if isinstance(exercise, str) else ""
    if parts := re.fullmatch(r"(\d+)([a-z]?)\.(\d+|[a-z])", label):
        name = f"ofe_teach.course._exercises.lesson{int(parts[1]):02}{parts[2]}"
        if importlib.util.find_spec(name):
            return getattr(importlib.import_module(name), f"exercise_{parts[3]}", None)
    return None
