"""What thousands of inverters cost: on EPRI's circuit 24, and on a synthetic feeder."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .measure import Runner, figures, replayed, rewritten, shared
from .store import Record

_STEPS = ("--window", "11:00-13:00", "--step", "10")
_CKT24, _SYNTHETIC_INVERTERS = "cases/ckt24_every_home.dss", 10_000
_HOMES_PER_TRANSFORMER, _TRANSFORMERS_PER_LATERAL, _LATERALS_PER_TRUNK = 5, 10, 50
_HEAD = """! A synthetic feeder: trunks from one substation, one-phase laterals, and PV on every home.
New Circuit.synthetic bus1=grid basekv=230 pu=1.03 mvasc3=8000 mvasc1=8000
New Transformer.substation buses=[grid head] conns=[delta wye] kvs=[230 34.5] kvas=[75000 75000]
~ xhl=12 %loadloss=0.5
New LineCode.trunk nphases=3 r1=0.19 x1=0.4 r0=0.5 x0=1.2 units=km normamps=530
New LineCode.lateral nphases=1 rmatrix=[0.9] xmatrix=[0.8] units=km normamps=180
New LineCode.drop nphases=1 rmatrix=[1.1] xmatrix=[0.2] units=km normamps=200"""


def _shapes(rng: np.random.Generator) -> Iterator[str]:
    hours = np.arange(1, 145) / 6
    for k in range(4):
        load = 0.45 + 0.2 * np.cos((hours - 19) * np.pi / 12) + rng.uniform(-0.05, 0.05, len(hours))
        sun = np.sin((hours - 6) * np.pi / 12).clip(0) * rng.uniform(0.6, 1, len(hours))
        for name, values in (("homes", load), ("sun", sun)):
            yield f"New LoadShape.{name}{k} npts=144 minterval=10 mult={values.round(3).tolist()}"


def _transformer(t: int, rng: np.random.Generator) -> Iterator[str]:
    """A service transformer with its homes, and the lines that first lead to it."""
    lateral, place = divmod(t, _TRANSFORMERS_PER_LATERAL)
    phase = lateral % 3 + 1
    if not place:
        before = f"t{lateral - 1}" if lateral % _LATERALS_PER_TRUNK else "head"
        yield f"New Line.t{lateral} bus1={before} bus2=t{lateral} linecode=trunk length=0.25"
    start = f"p{t - 1}" if place else f"t{lateral}"
    yield f"New Line.p{t} phases=1 bus1={start}.{phase} bus2=p{t}.{phase} linecode=lateral length=0.08"
    yield (
        f"New Transformer.s{t} phases=1 buses=[p{t}.{phase} s{t}.{phase}] kvs=[19.92 0.24] kvas=[37.5 37.5] "
        "xhl=2 %loadloss=1.3"
    )
    for home in range(t * _HOMES_PER_TRANSFORMER, (t + 1) * _HOMES_PER_TRANSFORMER):
        bus, kw, pv_kw = f"h{home}.{phase}", rng.uniform(2, 5), round(rng.uniform(3, 7), 1)
        km, wiring = rng.uniform(0.015, 0.06), f"bus1={bus} phases=1 kv=0.24 vminpu=0.8 vmaxpu=1.2"
        yield f"New Line.d{home} phases=1 bus1=s{t}.{phase} bus2={bus} linecode=drop length={km:.3f}"
        model = (1, 2, 5)[home % 3]
        yield f"New Load.h{home} {wiring} kw={kw:.2f} pf=0.95 model={model} daily=homes{home % 4}"
        yield (
            f"New PVSystem.h{home} {wiring} pmpp={pv_kw} kva={1.12 * pv_kw:.3f} %cutin=0 %cutout=0 "
            f"daily=sun{lateral // _LATERALS_PER_TRUNK % 4}"
        )


def _synthetic_feeder(path: Path, inverters: int) -> Path:
    rng = np.random.default_rng(0)
    homes = (line for t in range(inverters // _HOMES_PER_TRANSFORMER) for line in _transformer(t, rng))
    lines = [_HEAD, *_shapes(rng), *homes, "Set VoltageBases=[230 34.5 0.4157]", "CalcVoltageBases", ""]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def _record(label: str, feeder: Path, runner: Runner) -> Record:
    design = runner.product(label, "run", feeder, *_STEPS)
    summary = design.read()
    inverters, runs = summary["runs"]["none"]["inverters"], figures(summary, "deviation")
    return {"passed": summary["passed"], "inverters": inverters, **design.cost, "runs": runs}


def one_home_in_ten(runner: Runner) -> Record:
    place = itertools.count()
    thinned = rewritten(shared(_CKT24), runner.folder / "thinned", lambda pv: "" if next(place) % 10 else pv)
    return _record("ckt24 one in ten", thinned, runner)


def every_home(runner: Runner) -> Record:
    record = _record("ckt24", shared(_CKT24), runner)
    _, plain_s = replayed(shared(_CKT24), *_STEPS, "--ieee-default", "--stock")
    return record | {"replays": record["seconds"] and record["seconds"] / plain_s}


def synthetic(runner: Runner) -> Record:
    feeder = _synthetic_feeder(runner.folder / "generated" / "synthetic.dss", _SYNTHETIC_INVERTERS)
    return _record("synthetic", feeder, runner)


if __name__ == "__main__":
    import sys

    from .command import main

    main(["scale", *sys.argv[1:]])
