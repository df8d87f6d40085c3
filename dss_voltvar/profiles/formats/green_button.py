"""Green Button's XML: an Atom feed of the energy services provider interface, NAESB REQ.21."""

from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from functools import cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from dss_voltvar.basics.errors import InputError

from ..documents import Document
from ..notes import Log
from ..table import Table
from ..zones import HOUR_S
from .meters import METER_HEADER
from .stated import Stated

_WATTS, _WATT_HOURS = 38, 72
_DIRECTIONS = {1: "import", 4: "net", 19: "export"}
_NO_RULE = 0xFFFFFFFF
_UNIX = datetime(1970, 1, 1)


def green_button(document: Document, log: Log) -> tuple[Table, Stated]:
    if "<!ENTITY" in document.text:
        raise InputError(
            f"{document.name} defines XML entities, as no Green Button file does. Download it again."
        )
    try:
        rows = list(_readings(ElementTree.fromstring(document.text.lstrip())))
    except (ElementTree.ParseError, ValueError, OverflowError, ZeroDivisionError) as error:
        raise InputError(
            f"{document.name} is a damaged Green Button file ({error}). Download it again."
        ) from error
    if not rows:
        raise InputError(
            f"{document.name} is a Green Button file with no electricity readings of 6 h or less. "
            "Download interval data, not bills or daily totals."
        )
    return Table.of(document.name, METER_HEADER, enumerate(rows, start=1)), Stated(is_site=True)


def _number(element: Element | None, name: str, default: int = 0) -> int:
    text = None if element is None else element.findtext(f".//{{*}}{name}")
    return int(text) if text and text.strip() else default


def _links(entry: Element, *relations: str) -> list[str]:
    return [link.get("href", "") for link in entry.iterfind("{*}link") if link.get("rel") in relations]


def _blocks(root: Element) -> Iterator[tuple[str, Element | None, Element]]:
    """Each entry with readings, after the name of its series and its ReadingType."""
    entries = root.findall(".//{*}entry") or [root]
    kinds = {entry: kind for entry in entries if (kind := entry.find(".//{*}ReadingType")) is not None}
    by_link = {link: kind for entry, kind in kinds.items() for link in _links(entry, "self")}
    meters = {
        own: by_link[link]
        for entry in entries
        if entry.find(".//{*}MeterReading") is not None
        for own in _links(entry, "self")
        for link in _links(entry, "related")
        if link in by_link
    }
    # Without links, a ReadingType holds for the readings that follow it.
    latest = next(iter(kinds.values()), None)
    for entry in entries:
        latest = kinds.get(entry, latest)
        if entry.find(".//{*}IntervalReading") is not None:
            own = (m for m in meters for link in _links(entry, "self", "up") if link.startswith(f"{m}/"))
            meter = next(own, "")
            yield str(list(meters).index(meter) + 1) if meter else "1", meters.get(meter, latest), entry


def _readings(root: Element) -> Iterator[list[str]]:
    clock = root.find(".//{*}LocalTimeParameters")
    standard_s, summer_s = _number(clock, "tzOffset"), _number(clock, "dstOffset")
    start, end = (
        int((clock is not None and clock.findtext(f"{{*}}{name}")) or f"{_NO_RULE:x}", 16)
        for name in ("dstStartRule", "dstEndRule")
    )
    blocks = list(_blocks(root))
    has_energy = any(_number(kind, "uom", _WATT_HOURS) == _WATT_HOURS for _, kind, _ in blocks)
    for meter, kind, entry in blocks:
        unit, direction = (
            _number(kind, "uom", _WATT_HOURS),
            _DIRECTIONS.get(_number(kind, "flowDirection", 1)),
        )
        if unit != (_WATT_HOURS if has_energy else _WATTS) or not direction:
            continue
        kilo = 10.0 ** (_number(kind, "powerOfTenMultiplier") - 3)
        for reading in entry.iterfind(".//{*}IntervalReading"):
            length_s = _number(reading, "duration", _number(kind, "intervalLength"))
            if length_s <= 6 * HOUR_S and (value := reading.findtext("{*}value")):
                moment = _UNIX + timedelta(seconds=_number(reading, "start") + standard_s)
                added_s = summer_s if _is_summer(moment, start, end, summer_s) else 0
                zone = timezone(timedelta(seconds=standard_s + added_s))
                stamp = (moment + timedelta(seconds=added_s)).replace(tzinfo=zone).isoformat()
                kw = float(value) * kilo * (HOUR_S / length_s if has_energy else 1)
                yield [stamp, meter, "", direction, f"{kw:.9g}", "kW"]


def _is_summer(standard: datetime, start: int, end: int, summer_s: int) -> bool:
    if {start, end} & {0, _NO_RULE}:
        return False
    opens, closes = _change(start, standard.year), _change(end, standard.year) - timedelta(seconds=summer_s)
    return opens <= standard < closes if opens < closes else not closes <= standard < opens


@cache
def _change(rule: int, year: int) -> datetime:
    """From its highest bits down, a rule has the month, an operator, the day, weekday, hour and second."""
    month, operator, day, weekday = rule >> 28, rule >> 25 & 7, rule >> 20 & 31, rule >> 17 & 7
    if operator == 7:  # the month's last such weekday
        earliest = datetime(year + month // 12, month % 12 + 1, 1) - timedelta(days=7)
    else:  # that day; the first such weekday from it; or the month's first to fifth
        earliest = datetime(year, month, day if operator < 2 else 1) + timedelta(weeks=max(operator - 2, 0))
    wait = (weekday - earliest.isoweekday()) % 7 if operator else 0
    return earliest + timedelta(days=wait, hours=rule >> 12 & 31, seconds=rule & 4095)
