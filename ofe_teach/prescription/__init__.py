"""From a fitted model to a rate for every cell, to what that plan is worth, and to a file.

Lesson 06 teaches all three steps.
"""

from ofe_teach.prescription._rates import advantage, best_uniform_rate, optimal_rates
from ofe_teach.prescription._write import write

__all__ = ["advantage", "best_uniform_rate", "optimal_rates", "write"]
