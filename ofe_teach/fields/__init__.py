"""A field trial, as every model in the course receives it."""

from ofe_teach.fields._trial import Trial

__all__ = ["Trial"]
