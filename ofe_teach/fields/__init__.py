"""A field trial, as every model in the course receives it."""

from ofe_teach.fields._lattice import fill_gaps
from ofe_teach.fields._trial import Trial

__all__ = ["Trial", "fill_gaps"]
