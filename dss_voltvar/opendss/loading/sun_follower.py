"""Gives a model with no PV a milliwatt of it, through which a new plant finds its solar shape."""

from ..script import quote
from ..switches import enabled
from .draft import Draft, unused

SUN_FOLLOWER = "PVSystem.sun_of_new_plant"
SUN_FOLLOWER_KW = 1e-6


def add_sun_follower(draft: Draft) -> None:
    """It takes the profiles' sun, or else the synthetic one, as any PV does."""
    engine = draft.engine
    if enabled(engine, "PVSystem") or not (sources := enabled(engine, "Vsource")):
        return
    bus, phases, kv = (engine.get(sources[0], prop) for prop in ("bus1", "phases", "basekv"))
    draft.add(
        f"New {unused(SUN_FOLLOWER, engine.names('PVSystem'))} bus1={quote(bus)} phases={phases} kV={kv} "
        f"Pmpp={SUN_FOLLOWER_KW:g} kVA={2 * SUN_FOLLOWER_KW:g} %cutin=0 %cutout=0"
    )
