"""What makes the notebooks a course: exercise checks, a set-up check and the command line."""

from ofe_teach.course._check import Feedback, check
from ofe_teach.course._setup import check_setup

__all__ = ["Feedback", "check", "check_setup"]
