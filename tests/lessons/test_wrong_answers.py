"""A likely mistake for every exercise, and a word from the hint that it should get."""

import re

import pytest

from ofe_teach import check
from ofe_teach.course import _lessons
from tests.helpers.lessons import variants

MISTAKES = [mistake for lesson in _lessons.find() for mistake in variants(lesson, "MISTAKES")]


@pytest.mark.parametrize(("exercise", "answer", "hint"), MISTAKES, ids=[m[0] for m in MISTAKES])
def test_a_mistake_gets_its_own_hint(exercise, answer, hint):
    feedback = check(exercise, answer)
    assert feedback.status == "wrong" and hint in feedback.message


def test_every_numbered_exercise_has_a_mistake_here():
    """Those that have left their lessons stay too, since readers' copies still call them."""
    text = "".join(lesson.read_text(encoding="utf-8") for lesson in _lessons.find())
    assert set(re.findall(r"### Exercise (\d+\.\d+)", text)) <= {m[0] for m in MISTAKES}
