"""A stiff source, one line and one load, on which all that a plant does has a closed form."""

import math

import tiny
from scipy.optimize import brentq

KV, R_OHM, X_OHM = 12.47, 4.0, 3.0
LOAD_KW, LOAD_KVAR = 600, 150
HOURS = {"window": "10:00-14:00", "step_min": 60}
#: The load's multipliers at those steps.
HOMES = (0.4, 0.3, 0.5, 0.4)


def master(folder, more="", source_pu=1.0, amps=400):
    body = f"""
New Line.main bus1=src bus2=end r1={R_OHM} x1={X_OHM} r0={R_OHM} x0={X_OHM} c1=0 c0=0 normamps={amps}
New Load.town bus1=end kv={KV} kw={LOAD_KW} kvar={LOAD_KVAR} {tiny.LOAD}
{more}
"""
    return tiny.master(folder, body, f"basekv={KV} pu={source_pu}", f"{KV} 0.48")


def drawn_mva(homes, kw, kvar):
    return complex(homes * LOAD_KW - kw, homes * LOAD_KVAR - kvar) / 1000


def v_pu(homes, kw=0.0, kvar=0.0, source_pu=1.0):
    """The high root of V⁴ + (2(RP + XQ) − E²)V² + |Z|²|S|² = 0."""
    s = drawn_mva(homes, kw, kvar)
    half = (source_pu * KV) ** 2 / 2 - R_OHM * s.real - X_OHM * s.imag
    return math.sqrt(half + math.sqrt(half**2 - (R_OHM**2 + X_OHM**2) * abs(s) ** 2)) / KV


def kvar_on_default(homes, kw, source_pu):
    """IEEE 1547's Category B curve, on an inverter of kW / 0.89."""

    def asked(kvar):
        v = v_pu(homes, kw, kvar, source_pu)
        return 0.44 * kw / 0.89 * (min(max(0.98 - v, 0), 0.06) - min(max(v - 1.02, 0), 0.06)) / 0.06

    return brentq(lambda kvar: asked(kvar) - kvar, -0.5 * kw, 0.5 * kw)


def effects(kw, source_pu=1.0, curve=False, kvar_per_kw=0.0, steps=HOMES):
    """The highest voltage, sudden change and amperes."""
    figures = []
    for homes in steps:
        kvar = kvar_on_default(homes, kw, source_pu) if curve else kvar_per_kw * kw
        v = v_pu(homes, kw, kvar, source_pu)
        amperes = 1000 * abs(drawn_mva(homes, kw, kvar)) / (3**0.5 * KV * v)
        figures.append((v, abs(v - v_pu(homes, source_pu=source_pu)), amperes))
    return [max(each) for each in zip(*figures, strict=True)]


def largest_kw(figure, limit, **how):
    """At which the first, second or third of `effects` reaches its limit."""
    return brentq(lambda kw: effects(kw, **how)[figure] - limit, 300, 9000)
