"""A stiff source, one line, one load and one PV, whose capacity has a closed form."""

import math

import tiny
from scipy.optimize import brentq

KV, SOURCE_PU, R_OHM, X_OHM, AMPS = 12.47, 1.02, 4.0, 3.0, 150
LOAD_KW, LOAD_KVAR, PV_KW, PV_KVA = 600, 150, 1000, 1150
#: The shapes at noon, the hardest step.
SUN, HOMES = 0.95, 0.3
HOURS = {"window": "10:00-13:00", "step_min": 60}


def master(folder, more="", source_pu=SOURCE_PU):
    body = f"""
New Line.main bus1=src bus2=end r1={R_OHM} x1={X_OHM} r0={R_OHM} x0={X_OHM} c1=0 c0=0 length=1 normamps={AMPS}
New Load.town bus1=end kv={KV} kw={LOAD_KW} kvar={LOAD_KVAR} {tiny.LOAD}
New PVSystem.farm bus1=end kv={KV} pmpp={PV_KW} kva={PV_KVA} {tiny.PV}
{more}
"""
    path = tiny.master(folder, body, f"basekv={KV} pu={source_pu}", str(KV))
    path.write_text(path.read_text() + "SetBusXY src x=1 y=1\nSetBusXY end x=9 y=4\n")
    return path


def drawn_mva(scale, q_pu):
    return complex(HOMES * LOAD_KW - SUN * PV_KW * scale, HOMES * LOAD_KVAR - q_pu * PV_KVA * scale) / 1000


def v_pu(scale, q_pu=0.0, source_pu=SOURCE_PU):
    """The high root of V⁴ + (2(RP + XQ) − E²)V² + |Z|²|S|² = 0."""
    s = drawn_mva(scale, q_pu)
    half = (source_pu * KV) ** 2 / 2 - R_OHM * s.real - X_OHM * s.imag
    return math.sqrt(half + math.sqrt(half**2 - (R_OHM**2 + X_OHM**2) * abs(s) ** 2)) / KV


def scale_at(limit_pu, q_pu=0.0, source_pu=SOURCE_PU):
    return brentq(lambda scale: v_pu(scale, q_pu, source_pu) - limit_pu, 0.1, 8)


def thermal_scale(amps=AMPS):
    """With no control."""
    return brentq(lambda s: 1000 * abs(drawn_mva(s, 0)) / (3**0.5 * KV * v_pu(s)) - amps, 0.5, 8)
