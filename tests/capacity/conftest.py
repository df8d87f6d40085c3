"""One whole search on the two-bus feeder, which many tests read."""

import pytest
from capacity import two_bus

import dss_voltvar as vv


@pytest.fixture(scope="session")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_bus")
    return vv.capacity(two_bus.master(folder), folder / "out", **two_bus.HOURS), folder / "out"
