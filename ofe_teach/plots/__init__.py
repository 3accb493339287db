"""Figures that several lessons share. Each marks simulated data in its title.

Every lesson begins with ``use_style``. Lesson 16 uses the maps of raw points.
"""

from ofe_teach.plots._maps import field_map, field_maps, mark
from ofe_teach.plots._points import cleaning_maps, point_maps
from ofe_teach.plots._style import titled, use_style

__all__ = ["cleaning_maps", "field_map", "field_maps", "mark", "point_maps", "titled", "use_style"]
