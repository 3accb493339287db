import numpy as np
import pytest

from ofe_teach import check, datasets
from ofe_teach.course import check_setup


def test_a_placeholder_is_not_attempted():
    def placeholder(A, B, Z): ...

    for answer in (placeholder, ..., None):
        feedback = check("3.2", answer)
        assert feedback.status == "blank" and not feedback
        assert "not attempted yet" in repr(feedback)


def test_a_forgotten_return_is_not_taken_for_a_placeholder():
    def forgetful(A, B, Z):
        result = A @ Z @ B.T  # noqa: F841

    assert "`return`" in check("3.2", forgetful).message


@pytest.mark.parametrize(
    ("exercise", "answer", "hint"),
    [
        ("3.2", lambda A, B, Z: 1 / 0, "ZeroDivisionError"),
        ("3.2", lambda A: A, "TypeError"),
        ("3.2", lambda A, B, Z: "text", "Expected numbers"),
        ("3.2", lambda A, B, Z: Z[0], "Expected shape (3, 3)"),
        ("3.2", 4.0, "Pass the function itself"),
        ("3.4", 3, "one letter in quotes"),
        ("3.4", "z", "one letter in quotes"),
    ],
)
def test_no_answer_raises(exercise, answer, hint):
    feedback = check(exercise, answer)
    assert feedback.status == "wrong" and hint in feedback.message


def test_an_answer_may_change_its_arguments():
    def in_place(A, B, Z):
        Z[:] = np.linalg.inv(A) @ Z @ np.linalg.inv(B).T
        return Z

    assert check("3.2", in_place)


def test_a_letter_may_be_written_loosely():
    assert check("3.4", " (B) ")


def test_the_readers_text_stays_text():
    def noisy(A, B, Z):
        raise ValueError("<img src=x>")

    assert "<img" not in check("3.2", noisy)._repr_html_()


@pytest.mark.parametrize("exercise", ["3.99", "98.1", 3.1, "three"])
def test_an_unknown_exercise_is_an_error(exercise):
    with pytest.raises(ValueError, match="no exercise"):
        check(exercise, "a")


def test_set_up_is_ready_with_real_data(real_data):
    assert (check_setup()["status"] == "ready").all()


def test_set_up_names_the_remedy_for_missing_data(no_data):
    assert "ofe-teach data" in check_setup().loc["Las Rosas data", "status"]


def test_an_answer_that_no_judge_foresaw_is_wrong_and_not_an_error():
    feedback = check("3.2", lambda A, B, Z: 10**400)
    assert feedback.status == "wrong" and "OverflowError" in feedback.message


def test_a_judge_does_not_repeat_the_notice_of_a_stand_in(no_data, recwarn):
    assert "add up to 1" in check("1b.A", np.ones(501)).message
    assert not recwarn
    with pytest.warns(datasets.SimulatedDataWarning):
        datasets.maize_fungicide()
