import os
from functools import cache
from pathlib import Path

import pytest

from ppa_nb.data.market import load_market
from ppa_nb.data.simulated import simulated_market

os.environ.setdefault("PPA_NB_WORKERS", "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"
MARKETS = Path(os.environ.get("MARKETS", SHARED / "market-data"))
EUROPE = Path(os.environ.get("EUROPE", SHARED / "europe"))


@pytest.fixture(scope="session")
def markets():
    """The folder that holds the real market folders."""
    if not all((MARKETS / zone).is_dir() for zone in ("ES", "DE", "FR")):
        pytest.skip("no real market folders: set MARKETS to a folder that holds ES, DE and FR")
    return MARKETS


@pytest.fixture(scope="session")
def europe():
    """The folder of fourteen real markets, with their plans and quotes."""
    if not (EUROPE / "plans.csv").is_file():
        pytest.skip("no European markets: set EUROPE to their folder")
    return EUROPE


@pytest.fixture(scope="session")
def real_market(markets):
    """Call it with a zone's code. Do not change what it returns."""
    return cache(lambda zone: load_market(markets / zone, zone))


@pytest.fixture(scope="session")
def simulated():
    """Two years of a simulated market. Do not change it."""
    return simulated_market("2021-01-01", "2022-12-31")
