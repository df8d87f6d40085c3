"""What a label in other people's words may mean: a SCADA tag, a meter's channel, a sensor's name."""

import re

from .labels import CLASS_WORDS, HINTED, IRRADIANCE, LOAD, PV, UNNAMED, Label, any_unit_named
from .stamps import header_words

_FLOWS = {
    "export": {"export", "exports", "exported", "received", "rec", "surplus", "feedin", "einspeisung"},
    "import": {"import", "imports", "imported", "delivered", "del", "bezug"},
    "net": {"net"},
}
_OTHER_QUANTITIES = re.compile(
    r"\b([km]?varh?s?|reactive|kv|volt\w*|vdc|vac|pf|power factor|freq\w*|hz|temp|temperature|deg\w*|"
    r"wind|humid\w*|pressure|precip\w*|rain|"
    r"price|costs?|charges?|amount|carbon|gas|therms?|water|battery|storage|soc|tap|"
    r"dni|dhi|direct|diffuse|beam|reflected|etrn?|toa|clear ?sky|illum\w*|albedo|zenith|azimuth|angle|"
    r"std\w*|accumulated|forecast)\b|\b[qv]( [abc])?$"
)
_BOOKKEEPING = re.compile(
    r"^(meter |account |serial )?(id|no|nr|number|index|row)$|"
    r"\b(unnamed|index level|duration|length|source|uncert\w*|flag|quality|status|code|postcode|zip|count|"
    r"capacity|lat\w*|lon|longitude|elevation|week\w*|holiday)\b"
)
_PER_AREA = re.compile(r"(?i)\b(k?wh?) ?(?:/ ?m\^?2|m-2)")
_SUNLIGHT = IRRADIANCE | {"global", "psp"}


def guess_label(text: str, is_header: bool = True) -> Label | None:
    """None if it is neither power nor sunlight."""
    words = header_words(text)
    plain, known = " ".join(words), set(words)
    if _OTHER_QUANTITIES.search(plain) or (is_header and _BOOKKEEPING.search(plain)) or "$" in text:
        return None
    if (area := _PER_AREA.search(text)) or known & IRRADIANCE:
        unit = any_unit_named(f"{area[1]}/m2") if area else ""
        is_sun = bool(known & (_SUNLIGHT | CLASS_WORDS[PV]))
        return Label(PV if is_sun else "", "", unit, True, HINTED if is_sun else UNNAMED)
    flow = next((flow for flow, spellings in _FLOWS.items() if known & spellings), "")
    # `Load.x` and `PVSystem.x` are for one element, which this model does not have.
    kinds = (
        []
        if re.match(r"(?i)(load|pvsystem)\.\w+$", text)
        else [k for k in (PV, LOAD) if known & CLASS_WORDS[k]]
    )
    kind = kinds[0] if kinds and flow != "export" else {"": "", "export": PV}.get(flow, LOAD)
    return Label(kind, "", _unit(text, words), False, HINTED if kind else UNNAMED, flow)


def _unit(text: str, words: list[str]) -> str:
    if "kilowatt" in words and "hours" in words:
        return "kWh"
    if re.search(r"[(\[]A[)\]]", text) or {"current", "ia", "ib", "ic"}.intersection(words):
        words = ["amps", *words]
    units = (any_unit_named(word) for word in reversed(words) if word not in ("a", "factor"))
    return next(filter(None, units), "%" if "%" in text else "")
