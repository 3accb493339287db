"""Write `data/simulated_example.csv` again, after a change to the simulator."""

import numpy as np
import pandas as pd
from pyproj import Transformer

from ofe_teach import datasets, simulate


def example_text() -> str:
    points = simulate.monitor_trial(576, 288, step=5).data
    to_degrees = Transformer.from_crs("EPSG:32615", "EPSG:4326", always_xy=True)
    longitude, latitude = to_degrees.transform(points["x"], points["y"])
    table = {
        "longitude": np.round(longitude, 6),
        "latitude": np.round(latitude, 6),
        "yield (t/ha)": points["crop_yield"].round(2),
        "rate (kg N/ha)": points["rate"].round().astype(int),
        "simulated": "true",
    }
    label = "# SIMULATED by ofe_teach.simulate.monitor_trial. This is not a real field.\n"
    return label + pd.DataFrame(table).to_csv(index=False, lineterminator="\n")


if __name__ == "__main__":
    datasets.example_file().write_text(example_text(), newline="")
