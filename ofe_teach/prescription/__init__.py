"""From a fitted model to a rate for every cell, and from there to a file."""

from ofe_teach.prescription._rates import optimal_rates
from ofe_teach.prescription._write import write

__all__ = ["optimal_rates", "write"]
