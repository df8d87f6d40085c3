"""Loads and generation as a few clusters, each with its power as a function of its voltage."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.curves import own_curves
from dss_voltvar.grid.devices import Ratings

from .grouping import alike
from .recording import Recording

#: The voltages at which a cluster's power is known, as multiples of that without the plant.
RATIOS = np.linspace(0.8, 1.2, 81, dtype=np.float32)
_LOAD, _GENERATION, _ANSWERING = range(3)
#: The most clusters, and how many more for each further kind.
_CLUSTERS, _MORE = 36, 12
#: A leg with less than this share of the feeder's power keeps its current, and so does one that floats.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Clusters:
    #: (C, state): a weighted mean of its legs' voltages, each over its usual phasor. (S, C): its values.
    rows: csr_array
    volts: np.ndarray
    #: (S, C, RATIOS): the current that it injects per unit of that voltage, in kVA.
    admittance: np.ndarray
    #: (C,): whether it holds inverters that follow a curve.
    answers: np.ndarray


def _control_changes(recording: Recording, elements: list[int], step: int) -> np.ndarray:
    """(inverters, RATIOS): the kVA that their Volt/VAR and volt-watt add."""
    inverters, output_kw = recording.inverters, recording.output_kva[step, elements].real
    counts = np.array([len(inverter.legs) for inverter in inverters])
    sensed_pu = np.add.reduceat(np.abs(recording.sensed.values[step]), np.cumsum(counts) - counts) / counts
    v_pu, ratings = np.append(RATIOS, 1)[:, None] * sensed_pu, Ratings.of(inverters)
    kva = 1j * ratings.kva * np.clip(own_curves(inverters)(v_pu), *ratings.bounds_pu(output_kw))
    for n, inverter in enumerate(inverters):
        if (curve := inverter.watt_curve) and output_kw[n] > 0:
            kva[:, n] += np.minimum(output_kw[n], curve.limit_kw(v_pu[:, n], output_kw[n]))
    return (kva[:-1] - kva[-1]).T


def _floating(recording: Recording, factors: Any, kva: Array, usual_v: np.ndarray) -> np.ndarray:
    """The legs whose own current finds no way back, as to ground on a delta winding that nothing grounds."""
    across = recording.legs.rows[:, : recording.instruments.nodes]
    at_random = np.exp(2j * np.pi * np.random.default_rng(0).random(len(kva)))
    size_v = np.abs(usual_v).clip(1)
    return np.abs(across @ factors.solve(across.T @ (1e3 * kva / size_v * at_random))) > size_v


def cluster(recording: Recording, factors: Any, answers: np.ndarray) -> Clusters:
    """`answers` (legs, patterns) are the changes of each leg's volts under some typical disturbances."""
    converters, legs_v, owner = recording.converters, recording.legs.values, recording.converters.owner
    place = {name: number for number, name in enumerate(converters.names)}
    controlled = [place[inverter.name.lower()] for inverter in recording.inverters]
    kinds = np.array([_LOAD if name.startswith("load.") else _GENERATION for name in converters.names], int)
    kinds[controlled] = _ANSWERING
    kva, share = np.abs(recording.output_kva).mean(axis=0), 1 / np.bincount(owner)[owner]
    kva[controlled] = [inverter.kva for inverter in recording.inverters]
    usual_v, weights = legs_v.mean(axis=0), kva[owner] * share
    counts = (weights > _NEGLIGIBLE * max(weights.sum(), 1e3)) & (np.abs(usual_v) > 1)
    kept = np.flatnonzero(counts & ~_floating(recording, factors, weights * counts, usual_v))
    usual_v, weights, owner, share = usual_v[kept], weights[kept], owner[kept], share[kept]
    most = _CLUSTERS + _MORE * (len(set(kinds[owner])) - 1)
    groups = alike(answers[kept] / usual_v[:, None], weights, kinds[owner], most)
    member = np.zeros((len(groups), len(kept)), np.float32)
    for number, group in enumerate(groups):
        member[number, group] = 1
    means = csr_array(member * weights / (member @ weights)[:, None] / usual_v)
    volts = (means @ legs_v[:, kept].T).T.astype(np.complex64)

    log_low, log_high = np.log(np.maximum(converters.within_v[owner], 1e-3), dtype=np.float32).T[..., None]
    exponents, log_ratios = converters.exponents[owner].T.astype(np.float32)[..., None], np.log(RATIOS)
    by_inverter = (
        member @ (csr_array((share, (np.arange(len(kept)), owner)), (len(kept), len(kva)))[:, controlled])
    )
    admittance = np.empty((len(volts), len(groups), len(RATIOS)), np.complex64)
    for step, output_kva in enumerate(recording.output_kva):
        level = np.log(np.maximum(np.abs(legs_v[step, kept]), 1e-3))[:, None]
        within = np.clip(level + log_ratios, log_low, log_high) - np.clip(level, log_low, log_high)
        drawn: Array = (output_kva[owner] * share).astype(np.complex64)
        kw, kvar = (
            (member * part) @ np.exp((exponent - 2) * within)
            for part, exponent in zip((drawn.real, drawn.imag), exponents, strict=True)
        )
        admittance[step] = kw - 1j * kvar
        if controlled:
            admittance[step] += (
                by_inverter @ _control_changes(recording, controlled, step)
            ).conj() / RATIOS**2
    admittance /= np.maximum(np.abs(volts), 0.01)[..., None] ** 2
    answering = np.array([kinds[owner[group[0]]] == _ANSWERING for group in groups], dtype=bool)
    return Clusters(means @ recording.legs.rows[kept], volts, admittance, answering)
