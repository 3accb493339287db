"""Made-up tables in the form of the real files. No real row goes into them."""

import numpy as np
import pandas as pd

from ofe_teach import simulate
from ofe_teach._crs import WGS84, project

LAS_ROSAS_CRS = "EPSG:32720"  # UTM zone 20 south

_LAS_ROSAS_RATES = {1999: (131.5, 66, 106, 0, 53, 29), 2001: (124.6, 75.4, 99.8, 0, 50.6, 39)}
# Cells a strip, gaps, cell size (m), heading (degrees), and yield at the foot and its loss on top.
_LAS_ROSAS = {1999: (97, 8, 6.75, -11, 64.0, 20.0), 2001: (95, 5, 7.1, -22, 97.0, 60.0)}


def las_rosas_rows(year: int) -> pd.DataFrame:
    """Eighteen strips over a low-yielding hill that responds to nitrogen more than its foot."""
    length, gaps, cell_size, heading, foot, loss = _LAS_ROSAS[year]
    lean = (17 - np.arange(18)) // 4 * (year == 2001)  # 2001 is a parallelogram
    cells = simulate.svc_trial(
        length + int(lean.max()),
        18,
        rates=_LAS_ROSAS_RATES[year],
        b=(foot, 0.07, -0.0003),
        sigma_u=(4.0, 0.01, 0.00005),
        sigma_e=2.5,
        nu=5,
        seed=year,
    ).data
    cells = cells[(cells["row"] - lean[cells["col"]]).between(0, length - 1)]
    cells = cells[~((cells["row"] == 45) & cells["col"].between(1, gaps))]
    cells = cells.sort_values(["col", "row"])

    along = cells["row"] / length
    hill = np.exp(-(((along - 0.38) / 0.24) ** 4))
    position = (cells["row"] + 1j * cells["col"]).to_numpy() * cell_size
    position = 420_800 + 6_342_800j + position * np.exp(1j * np.radians(heading))
    longitude, latitude = project(np.c_[position.real, position.imag], LAS_ROSAS_CRS, WGS84).T
    return pd.DataFrame(
        {
            "year": year,
            "lat": latitude,
            "long": longitude,
            "yield": (cells["crop_yield"] + hill * (0.06 * cells["rate"] - loss)).round(2),
            "nitro": cells["rate"],
            "topo": np.array(["W", "HT", "E", "LO"])[np.digitize(along, [0.3, 0.55, 0.75])],
            "bv": (168 + 18 * hill).round(2),
            "rep": "R" + (cells["col"] // 6 + 1).astype(str),
        }
    )
