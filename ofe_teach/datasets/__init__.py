"""The course's real data sets, with a labelled, simulated stand-in when one is out of reach.

A file is looked for in the folder named by ``OFE_TEACH_DATA``, then in the user's cache, and is
then downloaded. Its checksum is verified wherever it is found.

``data/README.md`` has the sources and credits, and what each loader changes. Most lessons use Las
Rosas, which lesson 01 explores. The paired strips are for lessons 01b, 03b and 17, the variety
trials for 02, Cook Farm for 09, Nebraska for 11, and Montana for 16.
"""

from ofe_teach.datasets._cook_farm import SoilCores, cook_farm
from ofe_teach.datasets._counties import CountyYields, kansas_wheat, nebraska_corn
from ofe_teach.datasets._files import (
    CorruptDataError,
    DataUnavailableError,
    SimulatedDataWarning,
    fetch,
    sources,
)
from ofe_teach.datasets._las_rosas import las_rosas, las_rosas_paper_grid
from ofe_teach.datasets._montana import example_file, montana_files
from ofe_teach.datasets._paired_strips import PairedStrips, maize_fungicide, soybean_row_spacing
from ofe_teach.datasets._variety_trials import VarietyTrial, alliance_wheat, slate_hall_wheat

__all__ = [
    "CorruptDataError",
    "CountyYields",
    "DataUnavailableError",
    "PairedStrips",
    "SimulatedDataWarning",
    "SoilCores",
    "VarietyTrial",
    "alliance_wheat",
    "cook_farm",
    "example_file",
    "fetch",
    "kansas_wheat",
    "las_rosas",
    "las_rosas_paper_grid",
    "maize_fungicide",
    "montana_files",
    "nebraska_corn",
    "slate_hall_wheat",
    "sources",
    "soybean_row_spacing",
]
