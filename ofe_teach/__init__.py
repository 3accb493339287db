"""Helpers for the ofe-teach course on the Bayesian analysis of on-farm experiments.

Import what a lesson needs, as in ``from ofe_teach import check, datasets, svc``.
"""

from ofe_teach.course import check

__all__ = ["check"]
