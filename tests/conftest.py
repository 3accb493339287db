"""How the tests share two cores, and where they find data. They download only from loopback."""

import gc
import os
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.helpers import dealing

# One thread for each worker, and for each kernel that it starts.
threadpool_limits(1)
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
# Importing and compiling make millions of lasting objects, which the collector would keep scanning.
gc.set_threshold(50_000)
# jsonschema takes 4 s to import this optional checker of a format that no notebook's schema has.
sys.modules.setdefault("rfc3987_syntax", None)
matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

MIRROR = Path(__file__).resolve().parents[2] / "shared" / "data"
if MIRROR.is_dir():
    os.environ.setdefault("OFE_TEACH_DATA", str(MIRROR))
os.environ["OFE_TEACH_OFFLINE"] = "1"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    dealing.deal(items)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    from ofe_teach import datasets  # Here, so that the workers start without waiting for it.

    try:
        for name in datasets.sources():
            datasets.fetch(name)
        return datasets.fetch("lasrosas.corn.txt")
    except datasets.DataUnavailableError:
        if os.environ.get("OFE_TEACH_REQUIRE_DATA"):
            raise
        pytest.skip("needs the real data: run `ofe-teach data`, or set OFE_TEACH_DATA")


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    monkeypatch.delenv("OFE_TEACH_DATA", raising=False)
    monkeypatch.setenv("OFE_TEACH_CACHE", str(tmp_path / "cache"))
