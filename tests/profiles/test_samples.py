"""The synthetic downloads in samples/, each of which was once misread."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest
from profiles.downloads import at

from dss_voltvar.basics.errors import InputError

PV = "pvsystem"
#: For each series, its multiplier at some hours from the first midnight.
RIGHT = {
    "advice-names-wrong-column": {PV: {8: 0.45, 12: 0.9}},
    "nasa-power": {PV: {8: 0.446, 12: 0.892}},
    "nem12-interval-05": {"load": {12: 0.5}},
    "nsrdb-typical-year": {PV: dict.fromkeys((12, 36, 60, 84), 0.892)},
    "produced-and-consumed": {"load": {12: 0.5}, PV: {8: 0.5, 12: 1}},
    "rating-taken-as-load": {"load": {2: 0.3, 12: 0.5}},
    "sam-hour-only": {PV: {8: 0.446, 12: 0.892, 16: 0.446}},
    "tariff-registers": {
        "load": {24 * day + h: size for day in range(3) for h, size in ((2, 0.2), (12, 0.6), (19.5, 1))},
        PV: {2: 0},
    },
    "whole-kwh-zeros": {"load": dict.fromkeys(range(8, 16), 0.125)},
}


def sample(name):
    return (Path(__file__).parent / "samples" / f"{name}.csv").read_bytes()


@pytest.mark.parametrize("name", RIGHT)
def test_sample(read_files, name):
    profiles = read_files(sample(name))
    assert profiles.series.keys() == RIGHT[name].keys()
    for key, right in RIGHT[name].items():
        assert {hours: at(profiles, key, hours) for hours in right} == pytest.approx(right, abs=1e-3)
    assert profiles.first_date
    assert name != "nsrdb-typical-year" or (profiles.first_date, profiles.typical_year) == (
        date(2023, 1, 30),
        True,
    )


def test_delivered_and_received_blocks(read_files):
    with pytest.raises(InputError, match="net flow") as error:
        read_files(sample("delivered-received-blocks"))
    profiles = read_files(sample("delivered-received-blocks"), column=str(error.value).split('"')[1])
    assert (at(profiles, "load", 2), at(profiles, "load", 12)) == pytest.approx((0.3, 0))
    assert any("net of" in warning for warning in profiles.warnings)


def test_sun_left_in_utc(read_files):
    assert any("--feeder-zone" in warning for warning in read_files(sample("sun-left-in-utc")).warnings)
    profiles = read_files(sample("sun-left-in-utc"), feeder_zone="Europe/Madrid")
    assert (np.argmax(profiles.series[PV]) + 1) * profiles.interval_min == 14.5 * 60
