"""From a proposal to rules: rounded, and certified on every site."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dss_voltvar.designs.rules import Certificate, CurveSet, Rules, damping_for
from dss_voltvar.grid.curves import Curves

from .problem import Problem
from .proposal import Proposal

if TYPE_CHECKING:  # it loads torch
    from .search import Design


def _certified_set(
    problem: Problem, curves: Curves, free: np.ndarray
) -> tuple[Curves, dict[str, Certificate]]:
    """Devices that share a curve still do afterwards, even if only one site needs it gentler."""
    shared = np.unique(np.column_stack([curves.v_pu, curves.q_pu, free]), axis=0, return_inverse=True)[
        1
    ].ravel()
    certificates: dict[str, Certificate] = {}
    for name in [*problem.sites, *list(problem.sites)[:-1]]:
        site, source = problem.sites[name], np.full(len(curves), -1)
        ours = np.flatnonzero(site.device >= 0)
        own, certificates[name] = site.loop.certify(
            site.curves(curves), problem.settings, (site.device >= 0) & free[site.device]
        )
        source[shared[site.device[ours]]] = ours
        curves = own.at(source[shared]).where(source[shared] >= 0, curves)
    if len(certificates) > 1:  # room for a steeper curve on one site is none on another
        for name, site in problem.sites.items():
            certificates[name] = replace(certificates[name], slope_limit_pu=site.curves(curves).slope_pu)
    return curves, certificates


def certified(problem: Problem, proposal: Proposal) -> Proposal:
    """As it will be exported, and gentler if it must be."""
    if proposal.certificates:
        return proposal
    free = problem.changed(proposal)
    curves, certificates = zip(
        *(_certified_set(problem, each, free) for each in proposal.curves), strict=True
    )
    gain = max(certificate.loop_gain for each in certificates for certificate in each.values())
    return replace(proposal, curves=curves, loop_gain=gain, certificates=certificates)


def with_certificates(problem: Problem, design: "Design") -> "Design":
    """Its runs stay, since rounding hardly moves them."""
    found = design.evaluation
    return replace(design, evaluation=problem.tried(certified(problem, found.proposal), found.runs))


def rules_on(problem: Problem, proposal: Proposal, name: str) -> Rules:
    """For the studied inverters of one site."""
    proposal, site, settings = certified(problem, proposal), problem.sites[name], problem.settings
    model, ours = site.model, site.device >= 0
    damping = damping_for(proposal.loop_gain)
    sets = zip(problem.periods, proposal.curves, proposal.certificates, strict=True)
    return Rules(
        model.feeder,
        tuple(inverter for inverter, is_ours in zip(model.inverters, ours, strict=True) if is_ours),
        tuple(
            CurveSet(window, curves.at(site.device[ours]), each[name], damping)
            for window, curves, each in sets
        ),
        model.controllers,
        model.timeline,
        settings,
        model.tolerance_pu,
        shapes_digest=model.shapes_digest,
        others=tuple(replace(inverter, studied=True) for inverter in model.inverters if not inverter.studied),
        set_points=proposal.tuning.moved(problem.slow, model.slow).set_points(model.slow)
        * settings.set_points,
    )
