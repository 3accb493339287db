"""One look for the whole course."""

from typing import Protocol

import matplotlib as mpl
import seaborn as sns


class _Data(Protocol):
    @property
    def simulated(self) -> bool: ...


def use_style() -> None:
    """Set Matplotlib to the course's style, with a palette that is safe for colour blindness."""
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


def titled(text: str, trial: _Data) -> str:
    """A title for a figure of this trial, marked if the data are simulated."""
    return f"{text} (SIMULATED)".strip() if trial.simulated else text
