"""What makes the notebooks a course: exercise checks, a set-up check and the command line.

Lesson 00 introduces ``check`` and ``check_setup``. ``docs/reference.md`` describes the command.
"""

from ofe_teach.course._check import Feedback, check
from ofe_teach.course._setup import check_setup

__all__ = ["Feedback", "check", "check_setup"]
