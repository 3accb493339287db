"""One look for the whole course."""

from typing import Any, Protocol

import matplotlib as mpl
import matplotlib.pyplot as plt
import seaborn as sns

from ofe_teach._messages import _in_notebook
from ofe_teach.plots._alt_text import describe


class _Data(Protocol):
    @property
    def simulated(self) -> bool: ...


def use_style() -> None:
    """Set Matplotlib to the course's style, with a palette that is safe for colour blindness."""
    if _in_notebook():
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
    plain.for_type(type(figure), lambda figure, printer, _: printer.text(describe(figure)))


def titled(text: str, trial: _Data) -> str:
    """A title for a figure of this trial, marked if the data are simulated."""
    return f"{text} (SIMULATED)".strip() if trial.simulated else text
