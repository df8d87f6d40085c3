"""The spellings of one date or time, and of the headers above them."""

import re
from typing import NamedTuple

from dss_voltvar.basics.text import ascii_spelling

from .labels import header_words
from .zones import ABBREVIATIONS_H

_MONTHS = (
    *("jan ene", "feb fev", "mar mrz", "apr abr avr", "may mai", "jun juin", "jul juil"),
    *("aug ago aou", "sep", "oct okt", "nov", "dec dez dic"),
)
_TIME = re.compile(
    r"(?:^|(?<=[\s,_t]))(?P<h>\d{1,2})"
    r"(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<zone>[a-z]{1,4})?\s*(?:(?P<sign>[-+])(?P<oh>\d\d?)(?::?(?P<om>\d\d))?)?$"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[t:_ ]?([0-2]\d)([0-5]\d)([0-5]\d)?(z)?)?")
_HOUR_ONLY = re.compile(r"\d+[-/.]\d+[-/.]\d+[ t]\d\d?|(19|20)\d{8}")
#: A spreadsheet's days, Unix time, or a date and time with nothing between their digits.
_COUNTED = re.compile(r"[34]\d{4}([.,]\d+)?|1\d{9}(\d{3})?|20\d\d[01]\d[0-3]\d[0-2]\d(\d\d){0,2}")
_STAMP_WORD = re.compile(r"(?i)(^|[ _.])(date|datum|datetime|timestamp)($|[ _.])")
_DOTTED_TIME = re.compile(r"(?<=\d\s)(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_FIELD = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?(?!\d)|([a-z]+)")
_ROLES = {
    "year": "year yr jahr ano annee",
    "month": "month mo mon monat mes mois",
    "day": "day dy tag dia jour",
    "day of year": "doy",
    "hour": "hour hours hr hrs h he hb stunde uur ora",
    "minute": "minute minutes min mins mn",
    "second": "second seconds sec secs s",
    "stamp": "time date dt datetime timestamp stamp ts t epoch unix "
    "zeit datum uhrzeit zeitstempel fecha hora heure horodate tijdstip",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_EDGES = {
    "start": {"start", "starting", "begin", "beginning", "from", "hb", "von", "beginn", "van", "debut"},
    "end": {"end", "ending", "ended", "he", "to", "until", "bis", "ende", "tot", "fin"},
}
_MARKET_WORDS = ("delivery", "opr", "operating", "trading", "settlement")
_FILLER = {"of", "in", "local", "lst", "interval", "elapsed", "ms", "mm", "dd", "yy", "yyyy", "hh"}
_FILLER = _FILLER.union(_MARKET_WORDS, ABBREVIATIONS_H, *_EDGES.values())
#: Headers that tell only as a whole.
_WHOLE = {"yyyy": "year", "yy": "year", "mm": "month", "dd": "day", "hh": "hour", "dayofyear": "day of year"}
_WHOLE |= {"hourofday": "hour", "hourofyear": "hour", "timeofday": "stamp", "yyyymmdd": "stamp"}
_RANGE = re.compile(
    r"(.*\d:\d\d.*?)(?: (?:to|-|–) |/(?=\d{4}-)).*\d:\d\d.*|"
    r"(\d\d?:\d\d(?: ?[ap]m)?)[-–]\d\d?:\d\d(?: ?[ap]m)?"
)


class Stamp(NamedTuple):
    #: The date's numbers as written, with a month's name as its number. Empty if there is no date.
    fields: tuple[int, ...]
    #: What the fields may be, such as `dmy`.
    orders: tuple[str, ...]
    #: The time of day, if one is written.
    seconds: float | None
    offset_s: int | None
    #: Whether it is the start of a span such as `13:00 to 13:15`.
    opens: bool = False
    is_hour: bool = False


def edge_named(label: str) -> str:
    """`start` or `end`, if a header says that its times are that edge of an interval."""
    words = header_words(re.sub(r"(?i)(?<!week)(start|end|ending|beginning)(?=time|date|$)", r" \1 ", label))
    edges = [edge for edge, known in _EDGES.items() if known.intersection(words)]
    return edges[0] if len(edges) == 1 else ""


def clock_role(label: str, cell: str) -> str | None:
    """What a header says its column holds: `year` to `second`, or `stamp` for a date or time."""
    words = header_words(label)
    if (not label or _STAMP_WORD.search(label)) and _COUNTED.fullmatch(cell):
        return "stamp"
    if "dat" in label.lower() and len(cell) == 8 and _COMPACT.fullmatch(cell):
        return "stamp"
    if re.fullmatch(f"({'|'.join(_MARKET_WORDS)})?(interval|period)", "".join(words)):
        return "period"
    if "".join(words) in _WHOLE:
        return _WHOLE["".join(words)]
    if not words or any(word not in _ROLE_OF and word not in _FILLER for word in words):
        return None
    roles = [_ROLE_OF[word] for word in words if word in _ROLE_OF]
    return next((role for role in roles if role != "stamp"), "stamp") if roles else None


def stamp_kind(cell: str) -> str | None:
    """`date`, `time` or `both`, if the cell is one of these and no plain number."""
    if re.fullmatch(r"[-+]?[\d]*[.,]?\d*", cell[:64]) or not (stamp := parse_stamp(cell)):
        return None
    return "time" if not stamp.fields else "date" if stamp.seconds is None else "both"


def parse_stamp(cell: str) -> Stamp | None:
    if len(cell) > 72:
        return None
    text = " ".join(cell.lower().split()).lstrip("'")
    if span := _RANGE.fullmatch(text):
        start = parse_stamp(span[1] or span[2])
        return start and start._replace(opens=True)
    text = text if text.isascii() else ascii_spelling(re.sub("[年月]", "-", text).replace("日", ""))
    if _HOUR_ONLY.fullmatch(text):
        whole = parse_stamp(text + ("00" if text.isdigit() else ":00"))
        return whole and whole._replace(is_hour=True)
    if match := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, utc = match.groups()
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{utc or ''}" if hour else "")
    text = _DOTTED_TIME.sub(lambda match: ":".join(filter(None, match.groups())), text)
    seconds, offset_s, is_hour = None, None, False
    if match := _TIME.search(text):
        seconds, offset_s, is_hour = _seconds(match), _offset_s(match), not match["m"]
        if seconds is None:
            return None
        text = text[: match.start()].removesuffix("t").removesuffix("at ").strip(" ,_")
    if not text:
        return None if seconds is None else Stamp((), (), seconds, offset_s, is_hour=is_hour)
    date = _date(_WEEKDAY.sub("", text), timed=seconds is not None)
    return Stamp(*date, seconds, offset_s, is_hour=is_hour) if date else None


def _seconds(match: re.Match[str]) -> float | None:
    hour, minute = int(match["h"]), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second <= 60 and total <= 86400 else None


def _offset_s(match: re.Match[str]) -> int | None:
    if match["sign"]:
        return int(match["sign"] + "1") * (3600 * int(match["oh"]) + 60 * int(match["om"] or 0))
    hours = ABBREVIATIONS_H.get("utc" if match["zone"] == "z" else match["zone"])
    return None if hours is None else round(3600 * hours)


def _date(text: str, timed: bool) -> tuple[tuple[int, ...], tuple[str, ...]] | None:
    parts = _FIELD.findall(text)
    if _FIELD.sub("", text).strip(" ,./-") or not (len(parts) == 3 or (len(parts) == 2 and timed)):
        return None
    fields = []
    orders = ["dmy", "mdy", "ymd"] if len(parts) == 3 else ["dm", "md"]
    for index, (digits, word) in enumerate(parts):
        months = (n for n, names in enumerate(_MONTHS, start=1) if word.startswith(tuple(names.split())))
        field = int(digits) if digits else next(months, None)
        if field is None:
            return None
        fields.append(field)
        if word or len(digits) > 2:
            orders = [order for order in orders if order[index] == ("m" if word else "y")]
        elif len(digits) == 1:  # 1.8.0 is a meter's register
            orders = [order for order in orders if order[index] != "y"]
    if "." in text and "dmy" in orders:
        orders = ["dmy"]
    return (tuple(fields), tuple(orders)) if orders else None
