"""Two networks of paired-strip trials, and the made-up tables that stand in for them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ofe_teach.datasets._files import fetch_or_notify

_MAIZE_COLUMNS = {
    "Trial_ID": "trial",
    "Year": "year",
    "Rep": "pair",
    "TRT_Yld": "treated",
    "CTR_Yld": "control",
}
_SOYBEAN_COLUMNS = {
    "Trial_ID": "trial",
    "Year": "year",
    "TRT1_Yld": "treated",
    "TRT2_Yld": "control",
}


@dataclass(frozen=True, eq=False, repr=False)
class PairedStrips:
    """Trials on many farms, in which a treated strip lies beside an untreated one.

    Attributes
    ----------
    data
        One row a pair: ``trial``, ``year``, ``pair`` (its number in the trial), the yields
        ``treated`` and ``control``, and ``gain``, the first less the second.
    name, yield_unit
        Labels for figures.
    simulated
        True when the numbers were made up by a computer.
    """

    data: pd.DataFrame
    name: str
    yield_unit: str
    simulated: bool

    @property
    def label(self) -> str:
        """The name, marked if the data are simulated."""
        return f"{self.name} (SIMULATED)" if self.simulated else self.name

    def __repr__(self) -> str:
        year = self.data["year"]
        return (
            f"{self.label}: {len(self.data)} pairs of strips in {self.data['trial'].nunique()} "
            f"trials, {year.min()} to {year.max()}"
        )


def maize_fungicide() -> PairedStrips:
    """Maize with and without a foliar fungicide, from the Iowa Soybean Association's network.

    This is ``mzfg`` from Fernando Miguez's R package ``predintma``. A trial is one field in one
    year, and has 1 to 19 pairs. Rows are in order of year, trial and pair.

    If the file is out of reach, this gives notice and returns a simulated stand-in.

    Examples
    --------
    >>> list(maize_fungicide().data)
    ['trial', 'year', 'pair', 'treated', 'control', 'gain']
    """
    name = "Iowa maize fungicide network"
    files = fetch_or_notify(name, "mzfg.rda")
    rows = _read(files[0], _MAIZE_COLUMNS) if files else _maize_stand_in()
    return _network(rows, name, simulated=not files)


def soybean_row_spacing() -> PairedStrips:
    """Soybeans in 15-inch rows (``treated``) and 30-inch rows (``control``), on Iowa farms.

    This is ``soyrs`` from Fernando Miguez's R package ``predintma``, and comes from the Iowa
    Soybean Association's network. A trial has 3 to 26 pairs. The file does not number them, so
    ``pair`` only counts a trial's rows, and says nothing of where they lay.

    If the file is out of reach, this gives notice and returns a simulated stand-in.

    Examples
    --------
    >>> soybean_row_spacing().data["trial"].nunique()
    18
    """
    name = "Iowa soybean row-spacing network"
    files = fetch_or_notify(name, "soyrs.rda")
    rows = _read(files[0], _SOYBEAN_COLUMNS) if files else _soybean_stand_in()
    rows["pair"] = rows.groupby("trial", observed=True).cumcount() + 1
    return _network(rows, name, simulated=not files)


def _network(rows: pd.DataFrame, name: str, simulated: bool) -> PairedStrips:
    data = rows[["trial", "year", "pair", "treated", "control"]]
    data = data.astype({"trial": str, "year": np.int64, "pair": np.int64})
    data = data.sort_values(["year", "trial", "pair"], ignore_index=True)
    data["gain"] = data["treated"] - data["control"]
    return PairedStrips(data, name, "bu/ac", simulated)


def _read(path: Path, columns: dict[str, str]) -> pd.DataFrame:
    import rdata

    table = rdata.read_rda(path)[path.stem]
    return pd.DataFrame({new: table[old] for old, new in columns.items()})


def _maize_stand_in() -> pd.DataFrame:
    """A gain of 4 bu/ac, with SDs of 3 between years, 3 between trials and 7 between pairs."""
    rng = np.random.default_rng(2006)
    trials = []
    for year in range(2006, 2017):
        year_gain = rng.normal(4, 3)
        for number in range(30 if 2007 <= year <= 2009 else 6):
            count = rng.integers(3, 9)
            control = rng.normal(rng.normal(190, 28), 7, count)
            gain = rng.normal(rng.normal(year_gain, 3), 7, count)
            pairs = {"trial": f"SIM{year}{number:03}", "year": year, "pair": np.arange(count) + 1}
            trials.append(pd.DataFrame(pairs | {"treated": control + gain, "control": control}))
    return pd.concat(trials)


def _soybean_stand_in() -> pd.DataFrame:
    """A gain of 0.5 bu/ac, with SDs of 1.5 between years, 2.5 between trials and 3 within them."""
    rng = np.random.default_rng(2010)
    trials = []
    for year, trial_count in {2010: 1, 2014: 6, 2015: 7, 2016: 4}.items():
        year_gain = rng.normal(0.5, 1.5)
        for number in range(trial_count):
            count = rng.choice([3, 4, 5, 15])
            control = rng.normal(rng.normal(60, 11), 3, count)
            gain = rng.normal(rng.normal(year_gain, 2.5), 3, count)
            pairs = {"trial": f"SIM{year}{number:03}", "year": year}
            trials.append(pd.DataFrame(pairs | {"treated": control + gain, "control": control}))
    return pd.concat(trials, ignore_index=True)
