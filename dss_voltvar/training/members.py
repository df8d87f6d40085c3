"""One feeder among those that share a curve: what is kept of it, and how a curve fares there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.cases.case import AS_IT_IS, Case, cases_of
from dss_voltvar.criteria.aims import FIRST
from dss_voltvar.designs.rules import DIGITS, Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Points, preset_curves
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.stability.certificates import Loop

from .certifying import rules_on
from .lagrangian import Lagrangian
from .problem import Problem
from .proposal import Proposal

#: What 1 % by which one feeder is worse than under the default curves may cost all, in per cent.
_WORSE_THAN_DEFAULT = 1.0


@dataclass(frozen=True, eq=False)
class Sample:
    """A feeder's model on a few weighted days."""

    model: GridModel
    #: From all its days, and also where curves have settled.
    loop: Loop
    #: AC runs on those days: of the default curves unless that broke off, and the one to linearise about.
    default: Operation | None
    latest: Operation

    @property
    def customers(self) -> int:
        return len(self.model.service_names)


def problem_of(settings: Settings, samples: Mapping[str, Sample]) -> Problem:
    """Each feeder is a site with inverters of its own, and counts by its customers."""
    customers, cases = sum(sample.customers for sample in samples.values()), list[Case]()
    for name, sample in samples.items():
        share = sample.customers / customers
        cases += (
            replace(case, name=f"{name} {case.name}".strip(), site=name, owner=name, share=case.share * share)
            for case in cases_of(settings, sample.model, {})
        )
    problem = Problem.of(settings, cases, {name: sample.model for name, sample in samples.items()})
    problem = problem.with_loops({name: sample.loop for name, sample in samples.items()})
    defaults = {name: sample.default for name, sample in samples.items() if sample.default}
    return problem.about(problem.no_vars.tuning, {name: s.latest for name, s in samples.items()}, defaults)[0]


class Score(NamedTuple):
    #: How many constraints that fail a design a curve breaks.
    failures: int
    #: The objective, on a scale that all feeders share.
    units: float
    #: What its aims add to the merit: those that protect each feeder in full, and those that count by share.
    harm: float
    discomfort: float


class Member:
    """It remembers what it has worked out for each curve."""

    def __init__(self, settings: Settings, sample: Sample) -> None:
        self.sample, self.problem = sample, problem_of(settings, {AS_IT_IS: sample})
        self._site, self._scores = self.problem.sites[AS_IT_IS], dict[Points, Score]()
        #: The slopes and reaches that have been certified, and those that have been refused.
        self._known: dict[bool, list[Array]] = {True: [], False: []}

    def proposal(self, points: Points) -> Proposal:
        """As a preset is, the curve is cut to each inverter's var ratings."""
        ratings = self.problem.ratings
        most_pu = (
            np.floor(side * 10**DIGITS + 1e-6) / 10**DIGITS for side in (ratings.inject_pu, ratings.absorb_pu)
        )
        return self.problem.proposal(preset_curves(points, *most_pu))

    def certifies(self, points: Points) -> bool:
        """Whether the curve keeps the margin as it is. One that is gentler and lower then does too."""
        site, settings, ours = self._site, self.problem.settings, self._site.device >= 0
        curves = site.curves(self.proposal(points).curves[0])
        size = np.append(curves.slope_pu, np.abs(curves.q_pu).max(axis=1))
        if not size.any() or any((size <= other).all() for other in self._known[True]):
            return True
        if any((size >= other).all() for other in self._known[False]):
            return False
        holds = not (ours.all() and site.loop.gain(curves, settings) > 1 - settings.margin)
        if holds:  # volt-watt and inverters that are not studied have their say here
            kept = site.loop.certify(curves, settings, ours)[0]
            holds = np.allclose(kept.q_pu, curves.q_pu, rtol=0, atol=3 * 10.0**-DIGITS)
        self._known[holds].append(size)
        return holds

    def score(self, points: Points) -> Score:
        if points not in self._scores:
            problem, case = self.problem, self.problem.cases[0]
            found, objective = problem.tried(self.proposal(points)), problem.goal.objective
            default = objective.scale(case.baselines)(objective.value(case.baselines.default))
            harm, discomfort = (
                Lagrangian(problem.aims).penalty(
                    {k: v for k, v in found.levels.items() if (problem.aims[k].worth >= FIRST) == protects}
                )
                for protects in (True, False)
            )
            harm += _WORSE_THAN_DEFAULT * max(found.cost - default, 0)
            self._scores[points] = Score(sum(found.failures), np.sinh(found.cost), harm, discomfort)
        return self._scores[points]

    def rules(self, points: Points) -> Rules:
        """The curve is never made gentler for one feeder, so the certificate has whatever gain it has."""
        proposal, site = self.proposal(points), self._site
        fixed = np.zeros(len(site.device), dtype=bool)
        certificate = site.loop.certify(site.curves(proposal.curves[0]), self.problem.settings, fixed)[1]
        return rules_on(self.problem, replace(proposal, certificates=({AS_IT_IS: certificate},)), AS_IT_IS)


def reach_pu(members: Sequence[Member]) -> tuple[float, float]:
    """The most that a curve may inject and absorb.

    An inverter cuts it to its own rating, so a weak one holds nobody back. One that would curtail does.
    """
    usable_pu = np.hstack([each.problem.usable_pu for each in members])
    rated_pu = np.hstack([[m.problem.ratings.inject_pu, m.problem.ratings.absorb_pu] for m in members])
    inject, absorb = np.where(usable_pu < rated_pu, usable_pu, rated_pu.max(axis=1, keepdims=True)).min(
        axis=1
    )
    return float(inject), float(absorb)
