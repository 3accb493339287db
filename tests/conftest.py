"""Where the tests find data. None of them downloads from anywhere but loopback."""

import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from ofe_teach import datasets

threadpool_limits(1)  # Two workers share two cores.
matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

MIRROR = Path(__file__).resolve().parents[2] / "shared" / "data"
if MIRROR.is_dir():
    os.environ.setdefault("OFE_TEACH_DATA", str(MIRROR))
os.environ["OFE_TEACH_OFFLINE"] = "1"


@pytest.fixture(scope="session")
def real_data():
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
