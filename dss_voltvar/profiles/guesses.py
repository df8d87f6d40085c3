"""What a label in other people's words may mean: a SCADA tag, a meter's channel, a sensor's name."""

import re

from .labels import CLASS_WORDS, HINTED, IRRADIANCE, LOAD, PV, UNNAMED, Label, any_unit_named, header_words

#: The registers of a tariff, which take turns.
TARIFF = re.compile(
    r"\b((off|on|mid) ?peak|peak|shoulder|day|night|dag|nacht|high|low|dal|[hn]t|h[pc]|t \d|tarif+|"
    r"week(day|end)s?|holidays?)\b"
)
_FLOWS = {
    "export": r"export\w*|received|rec|surplus|feed ?in|fed|to grid|sold|inject\w*|\w*einspeis\w*|terug\w*",
    "import": r"import\w*|delivered|del|from grid|grid (consum\w*|usage)|purchased?|offtake|afname|\w*bezug",
    "net": "net",
}
_OTHER_QUANTITIES = re.compile(
    r"\b([km]?varh?s?|reactive|kv|volt\w*|vdc|vac|pf|power factor|freq\w*|hz|temp(eratur\w*)?|deg\w*|"
    r"t ?(amb|air|avg|mod|cell|dry|dew|out|ext)\w*|(dry|wet) bulb|dew\w*|celsius|fahrenheit|oat|rh|hpa|mbar|"
    r"wind|wspd|(t|ws|wd|qv) \d+ m|humid\w*|pres|pressure|precip\w*|prcp|rain|snow\w*|clouds?|lmp|rrp|"
    r"price|costs?|charges?|amount|carbon|gas|therms?|water|battery|storage|soc|tap|"
    r"dni|dhi|direct(ly)?|diffuse|beam|reflected|etrn?|toa|clear ?sky|illum\w*|albedo|zenith|azimuth|angle|"
    r"std\w*|accumulated|forecast\w*|predict\w*|expected|ahead|baseline|budget|target|previous|"
    r"(last|prior) year|ampacity|(self|own) ?consum\w*|eigenverbrauch|"
    r"rated|rating|nameplate|nominal|installed|kwp$|limit|headroom|set ?point|efficiency)\b|"
    r"\b[qv]( [abc])?$"
)
_BOOKKEEPING = re.compile(
    r"\b(id|no|nr|number|index|row|serial)$|"
    r"\b(unnamed|index level|duration|length|source|uncert\w*|flag|quality|status|code|postcode|zip|count|"
    r"capacity|lat\w*|lon|longitude|elevation|(week\w*|holiday)(?!.*\b[km]?wh?\b)|jul(ian)?)\b"
)
_FOREIGN = re.compile(r"(?i)[$€£°]|[(\[]([cfv]|m/s|km/h|mm|m3|k?pa)[)\]]|^(generator|storage|capacitor)\.")
_PER_AREA = re.compile(r"(?i)\b(k?wh?|[km]?j) ?(?:/ ?(c?m)\^?2|m-2)")


def guess_label(text: str, is_header: bool = True) -> Label | None:
    """None if it is neither power nor sunlight."""
    words = header_words(text)
    plain, known = " ".join(words), set(words)
    if _OTHER_QUANTITIES.search(plain) or _FOREIGN.search(text) or (is_header and _BOOKKEEPING.search(plain)):
        return None
    if (area := _PER_AREA.search(text)) or known & IRRADIANCE:
        unit = any_unit_named(f"{area[1]}/{area[2] or 'm'}2") if area else ""
        is_sun = bool(known & {"global", "psp", *CLASS_WORDS[PV]})
        return Label(PV if is_sun else "", "", unit, True, HINTED if is_sun else UNNAMED)
    flow = next((flow for flow, spellings in _FLOWS.items() if re.search(rf"\b({spellings})\b", plain)), "")
    kinds = [kind for kind, spellings in CLASS_WORDS.items() if known & spellings]
    # `Load.x` and `PVSystem.x` are for one element, which this model does not have.
    if re.match(r"(?i)(load|pvsystem)\.\w+$", text):
        kinds = []
    kind = kinds[0] if kinds and flow != "export" else {"": "", "export": PV}.get(flow, LOAD)
    if "kilowatt" in known and "hours" in known:
        words.append("kwh")
    if re.search(r"[(\[]A[)\]]", text) or known & {"current", "ia", "ib", "ic"}:
        words.insert(0, "amps")
    units = (any_unit_named(word) for word in reversed(words) if word not in ("a", "factor"))
    unit = next(filter(None, units), "%" if "%" in text else "")
    return Label(kind, "", unit, False, HINTED if kind else UNNAMED, flow)


def family_of(text: str) -> str:
    """What is left of a name without numbers, phases and tariffs. A lone P, U or T may name a quantity."""
    return " ".join(re.findall(r"[a-z]{2,}|\b[ipqstuv]\b", TARIFF.sub("", " ".join(header_words(text)))))
