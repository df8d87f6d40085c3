"""Two synthetic downloads to practise on, made from the example's year."""

from datetime import datetime, timedelta

import numpy as np

from dss_voltvar.basics.arrays import Array

from .loading import example

_PEAK_MW, _ZONE_H = 3.4, -7
#: Hours of the year at which the historian lost its link.
_OUTAGE = range(2000, 2005)


def _year(name: str) -> Array:
    """From midnight, which OpenDSS keeps as a shape's last point."""
    return np.roll(np.loadtxt(example().parent / "year" / f"{name}.csv"), 1)


def _scada() -> str:
    lines = ["Synthetic data: nothing here was measured", "Timestamp,SUB1.FDR13.MW,SUB1.FDR13.MVAR,Quality"]
    for hour, mw in enumerate(_PEAK_MW * (_year("homes1") + _year("homes2") + _year("homes3")) / 3):
        cells = "0,0,Bad" if hour in _OUTAGE else f"{mw:.3f},{0.4 * mw:.3f},Good"
        lines.append(f"{datetime(2023, 1, 1) + timedelta(hours=hour)},{cells}")
    return "\n".join([*lines, ""])


def _nsrdb() -> str:
    lines = [
        "Source,Location ID,Latitude,Longitude,Time Zone,Local Time Zone",
        f"Synthetic data in the layout of the NSRDB,0,37,-109.5,0,{_ZONE_H}",
        "Year,Month,Day,Hour,Minute,GHI",
    ]
    for hour, ghi in enumerate(1000 * np.roll(_year("sun1"), -_ZONE_H)):
        lines.append(f"{datetime(2019, 1, 1) + timedelta(hours=hour):%Y,%m,%d,%H},0,{ghi:.0f}")
    return "\n".join([*lines, ""])


def sample_files() -> dict[str, bytes]:
    return {"synthetic-scada.csv": _scada().encode(), "synthetic-nsrdb.csv": _nsrdb().encode()}
