"""Green Button's XML: an Atom feed of the energy services provider interface, NAESB REQ.21."""

import io
from collections.abc import Iterator
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np

from dss_voltvar.basics import limits
from dss_voltvar.basics.documents import Document
from dss_voltvar.basics.errors import InputError

from ..notes import Log
from ..series import Stated
from ..table import Table
from ..zones import HOUR_S, Zone, as_moments, as_stated, fixed
from .meters import METER_HEADER

_WATTS, _WATT_HOURS = 38, 72
_DIRECTIONS = {1: "import", 4: "net", 19: "export"}


def green_button(document: Document, log: Log) -> tuple[list[Table], Stated]:
    name, depth = document.name, 0
    if "<!ENTITY" in document.text:
        raise InputError(f"{name} defines XML entities, as no Green Button file does. Download it again.")
    try:
        for event, root in iterparse(io.StringIO(document.text.lstrip()), ("start", "end")):  # noqa: B007
            if (depth := depth + (1 if event == "start" else -1)) > limits.MAX_NESTING:
                raise ValueError(f"it is nested over the limit of {limits.MAX_NESTING} levels")
        rows, home = list(_readings(root)), _zone(root.find(".//{*}LocalTimeParameters"))
    except (ParseError, ValueError, OverflowError, ZeroDivisionError) as error:
        raise InputError(f"{name} is a damaged Green Button file ({error}). Download it again.") from error
    if not rows:
        raise InputError(
            f"{name} is a Green Button file with no electricity readings of 6 h or less. "
            "Download interval data, not bills or daily totals."
        )
    return [Table.of(name, METER_HEADER, enumerate(rows, start=1))], Stated(home=home, is_site=True)


def _number(element: Element | None, name: str, default: int = 0, base: int = 10) -> int:
    text = None if element is None else element.findtext(f".//{{*}}{name}")
    return int(text, base) if text and text.strip() else default


def _links(entry: Element, *relations: str) -> list[str]:
    return [link.get("href", "") for link in entry.iterfind("{*}link") if link.get("rel") in relations]


def _blocks(root: Element) -> Iterator[tuple[int, Element | None, Element]]:
    """Each entry with readings, after the number of its series and its ReadingType."""
    entries = root.findall(".//{*}entry") or [root]
    kinds = {entry: kind for entry in entries if (kind := entry.find(".//{*}ReadingType")) is not None}
    by_link = {link: kind for entry, kind in kinds.items() for link in _links(entry, "self")}
    meters: dict[str, tuple[int, Element | None]] = {}
    for entry in (entry for entry in entries if entry.find(".//{*}MeterReading") is not None):
        for kind in (by_link[link] for link in _links(entry, "related") if link in by_link):
            meters |= dict.fromkeys(_links(entry, "self"), (len(meters) + 1, kind))
    # Without links, a ReadingType holds for the readings that follow it.
    latest = next(iter(kinds.values()), None)
    for entry in entries:
        latest = kinds.get(entry, latest)
        if entry.find(".//{*}IntervalReading") is not None:
            above = (link.rsplit("/", up)[0] for link in _links(entry, "self", "up") for up in (1, 2, 3))
            yield *next((meters[link] for link in above if link in meters), (1, latest)), entry


def _readings(root: Element) -> Iterator[list[str]]:
    blocks = list(_blocks(root))
    units = {kind: _number(kind, "uom", _WATT_HOURS) for kind in {kind for _, kind, _ in blocks}}
    has_energy = _WATT_HOURS in units.values()
    for meter, kind, entry in blocks:
        direction = _DIRECTIONS.get(_number(kind, "flowDirection", 1))
        kilo, usual_s = 10.0 ** (_number(kind, "powerOfTenMultiplier") - 3), _number(kind, "intervalLength")
        if units[kind] != (_WATT_HOURS if has_energy else _WATTS) or not direction:
            continue
        for reading in entry.iterfind(".//{*}IntervalReading"):
            start, length_s = _number(reading, "start"), _number(reading, "duration", usual_s)
            if length_s <= 6 * HOUR_S and (value := reading.findtext("{*}value")):
                kw = float(value) * kilo * (HOUR_S / length_s if has_energy else 1)
                yield [str(start), str(meter), "", direction, f"{kw:.9g}", "kW"]


def _zone(clock: Element | None) -> Zone | None:
    standard, summer_s = fixed(_number(clock, "tzOffset") / HOUR_S), _number(clock, "dstOffset")
    rules = [_number(clock, name, base=16) for name in ("dstStartRule", "dstEndRule")]
    if {0, 0xFFFFFFFF}.intersection(rules):
        return standard if standard.standard_s else None
    changes = as_moments([_change(rule, year) for year in range(1970, 2230) for rule in rules])
    after_s = standard.standard_s + np.resize([summer_s, 0], len(changes))
    return as_stated(changes - np.roll(after_s, 1), after_s)


def _change(rule: int, year: int) -> datetime:
    """From its highest bits down, a rule has the month, an operator, the day, weekday, hour and second."""
    month, operator, day, weekday = rule >> 28, rule >> 25 & 7, rule >> 20 & 31, rule >> 17 & 7
    if operator == 7:  # the month's last such weekday
        earliest = datetime(year + month // 12, month % 12 + 1, 1) - timedelta(days=7)
    else:  # that day; the first such weekday from it; or the month's first to fifth
        earliest = datetime(year, month, day if operator < 2 else 1) + timedelta(weeks=max(operator - 2, 0))
    wait = (weekday - earliest.isoweekday()) % 7 if operator else 0
    return earliest + timedelta(days=wait, hours=rule >> 12 & 31, seconds=rule & 4095)
