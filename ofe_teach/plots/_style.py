"""One look for the whole course, and each figure put into words from its titles and labels."""

from collections.abc import Iterable
from typing import Any, Protocol

import matplotlib as mpl
import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ofe_teach._messages import in_notebook


class _Data(Protocol):
    @property
    def simulated(self) -> bool: ...


def use_style() -> None:
    """Set Matplotlib to the course's style, with a palette that is safe for colour blindness.

    In a notebook, each figure is then saved with a description, which a web page uses as alt text.
    """
    if in_notebook():
        _describe_figures()
    sns.set_theme(style="ticks", palette="colorblind", font_scale=0.9)
    mpl.rcParams.update(
        {
            "figure.figsize": (8, 3.4),
            "figure.dpi": 100,
            "figure.constrained_layout.use": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 11.5,
            "figure.titlesize": 12,
            "image.cmap": "viridis",
            "legend.frameon": False,
        }
    )


def _describe_figures() -> None:
    """Save each figure with a description, which its web page uses as alt text."""
    from IPython.core.getipython import get_ipython

    figure = plt.figure()  # The first figure resets the formatters, so it must come before ours.
    plt.close(figure)
    shell: Any = get_ipython()
    plain = shell.display_formatter.formatters["text/plain"]
    plain.for_type(type(figure), lambda figure, printer, _: printer.text(_describe(figure)))


def titled(text: str, trial: _Data) -> str:
    """A title for a figure of this trial, marked if the data are simulated.

    ``trial`` may be any data set that has ``simulated``.
    """
    return f"{text} (SIMULATED)".strip() if trial.simulated else text


def _describe(figure: Figure) -> str:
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
