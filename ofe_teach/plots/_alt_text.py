"""Put a figure into words, from its own titles and labels."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def describe(figure: Figure) -> str:
    """Its title, then each panel's title, what is plotted against what, and the legend."""
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    keys = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    parts = [figure.get_suptitle(), *map(_panel, panels), _joined(keys, ", ")]
    return f"Figure. {_joined(parts, '. ')}".strip()


def _panel(ax: Axes) -> str:
    x, y = ax.get_xlabel(), ax.get_ylabel()
    bars = [artist.colorbar.ax for artist in (*ax.images, *ax.collections) if artist.colorbar]
    colour = _joined((bar.get_ylabel() or bar.get_xlabel() for bar in bars), ", ")
    legend = ax.get_legend()
    keys = _joined((text.get_text() for text in legend.get_texts()), ", ") if legend else ""
    axes = f"{y} against {x}" if x and y else x or y
    details = _joined([axes, colour and f"colour shows {colour}", keys], "; ")
    return _joined([ax.get_title("left") or ax.get_title(), details], ": ")


def _joined(parts: Iterable[str], between: str) -> str:
    return between.join(dict.fromkeys(" ".join(part.split()) for part in parts if part))
