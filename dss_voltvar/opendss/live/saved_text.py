"""A live circuit as a script. `Save Circuit` gives the definitions, but not in a form that rebuilds it."""

import re
from collections.abc import Iterator
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import decode, with_places

from ..engine import Engine
from ..loading.solution import is_positive_sequence
from ..loading.unrated import DEFAULT_AMPS
from ..script import quote, tokenize
from ..script.tokens import number

#: In an order in which each class needs only earlier ones.
_LIBRARY = (
    *("spectrum", "growthshape", "tcc_curve", "priceshape", "dynamicexp", "wiredata", "cndata", "tsdata"),
    *("linespacing", "linegeometry", "linecode", "xfmrcode"),
)
#: Save loses their hours, or names files that it does not copy.
_TABLES = {"LoadShape": ("mult", "qmult"), "TShape": ("temp",), "XYCurve": ("xarray", "yarray")}
_XY_SCALING = ("xshift", "yshift", "xscale", "yscale")
_DEFAULT_RATING = re.compile(rf" normamps={DEFAULT_AMPS:g}(\.0*)?(?!\S)", re.IGNORECASE)
_ONLY_WATCH = ("monitor.", "energymeter.", "sensor.")
_OPTIONS = (
    *("EarthModel", "LoadMult", "GenMult", "Year", "%Growth", "LoadModel", "ControlMode"),
    *("Algorithm", "NeglectLoadY"),
)
#: EPRI's engine leaves out the space after a RegControl's name.
_GLUED = re.compile(r"^(New \"?RegControl\.\S+?)(?=transformer=)", re.IGNORECASE | re.MULTILINE)
#: It also counts a transformer's windings from 0, and misspells their resistance.
_WINDING = re.compile(r" wdg=(\d+) %sR=")
#: An empty value would end the line.
_EMPTY = re.compile(r""" [\w%-]+=(?:\[\s*\]|\(\s*\)|""|(?= [\w%-]+=|\s*$))""", re.MULTILINE)


def write_master(engine: Engine, folder: Path) -> Path:
    saved = folder / "saved"
    saved.mkdir()
    engine.save(saved)
    definitions = {name: _as_rated(engine, name, text) for name, text in _definitions(saved).items()}
    # The order of definition decides the order of nodes, which MonBus counts by.
    elements = [name for name in map(str.lower, engine.elements()) if not name.startswith(_ONLY_WATCH)]
    if lost := [name for name in elements if name not in definitions]:
        raise InputError(with_places("It leaves out elements", lost))
    lines = [
        f"Set DefaultBaseFrequency={engine.command('Get BaseFrequency')}",
        f"New {quote('Circuit.' + engine.command('Get Circuit').strip())}",
        *(f"Set {option}={engine.command(f'Get {option}')}" for option in _OPTIONS),
        f"Set CktModel={'positive' if is_positive_sequence(engine) else 'multiphase'}",
        f"Set Mode={engine.command('Get Mode')}",
        *(text for kind in _LIBRARY for name, text in definitions.items() if name.startswith(f"{kind}.")),
        *_lost_impedances(engine, definitions),
        *_tables(engine, definitions),
        *(definitions[name] for name in elements),
        "MakeBusList",
        "BusCoords saved/BusCoords.dss",
    ]
    master = folder / "copy.dss"
    master.write_text("\n".join(lines), encoding="utf-8")
    return master


def _mended(text: str) -> str:
    text = _EMPTY.sub("", _GLUED.sub(r"\1 ", text))
    return _WINDING.sub(lambda found: f" wdg={int(found[1]) + 1} %R=", text)


def _definitions(saved: Path) -> dict[str, str]:
    """The text of each element by its name in lower case, from whichever file holds it."""
    definitions: dict[str, str] = {}
    for path in sorted(path for path in saved.rglob("*") if path.is_file()):
        name = ""
        for line in _mended(decode(path.read_bytes(), path.name)).split("\n"):
            if line[:4].lower() in ("new ", "edit"):
                name = tokenize(line[:1000])[1].value.lower()
                definitions[name] = f"{definitions.get(name, '')}\n{line}"
            elif name and line.lstrip().startswith("~"):
                definitions[name] += f"\n{line}"
    return definitions


def _as_rated(engine: Engine, name: str, text: str) -> str:
    """Save writes the default rating too, which would then pass for one that the model gives."""
    if not (name.startswith(("line.", "linecode.")) and _DEFAULT_RATING.search(text)):
        return text
    if name.startswith("line."):
        code = engine.get(name, "linecode")
        inherited = engine.number(f"LineCode.{code}", "normamps") if code else DEFAULT_AMPS
        if inherited != DEFAULT_AMPS or engine.get(name, "geometry") or engine.get(name, "spacing"):
            return text
    return _DEFAULT_RATING.sub("", text)


def _lost_impedances(engine: Engine, definitions: dict[str, str]) -> Iterator[str]:
    """DSS C-API saves no impedance for a line code that was given it in several forms."""
    for name in engine.names("LineCode"):
        if not re.search(r" (r1|rmatrix)=", definitions.get(name.lower(), ""), re.IGNORECASE):
            by_sequence = number(engine.get(name, "r1")) is not None
            props = ("r1", "x1", "r0", "x0", "c1", "c0") if by_sequence else ("rmatrix", "xmatrix", "cmatrix")
            yield " ".join([f"Edit {quote(name)}", *(f"{prop}={engine.get(name, prop)}" for prop in props)])


def _tables(engine: Engine, definitions: dict[str, str]) -> Iterator[str]:
    for kind, arrays in _TABLES.items():
        for name in engine.names(kind):
            words = [f"New {quote(name)}"]
            # Asking EPRI's engine for the values of an empty shape crashes it.
            if re.search(r"(mult|temp|array|points|file)=", definitions.get(name.lower(), ""), re.IGNORECASE):
                words.append(f"npts={engine.get(name, 'npts')}")
                if kind == "XYCurve":
                    words += (f"{prop}={engine.get(name, prop)}" for prop in _XY_SCALING)
                elif interval_s := engine.number(name, "sinterval"):
                    words.append(f"sinterval={interval_s:.10g}")
                else:
                    words.append(f"interval=0 hour=[{' '.join(engine.items(name, 'hour'))}]")
                words += (
                    f"{prop}=[{' '.join(items)}]" for prop in arrays if (items := engine.items(name, prop))
                )
                if kind == "LoadShape":
                    words.append(f"useactual={engine.get(name, 'useactual')}")
            yield " ".join(words)
