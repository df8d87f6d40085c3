"""The design problem: an objective and constraints over a list of cases, each on its linear model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.cases.case import Case
from dss_voltvar.criteria.aims import FIRM, FIRST, PARAMOUNT, SPARE, Aim
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.criteria.scale import level
from dss_voltvar.criteria.steps import Figures, Frame, Steps
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import DEFAULT_PRESET, Curves, flat_curves, preset_curves
from dss_voltvar.grid.devices import Inverter, Ratings
from dss_voltvar.grid.model import GridModel, Operation, SlowControls
from dss_voltvar.simulation.devices import Tuning, untuned
from dss_voltvar.simulation.inverters import can_curtail
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.simulation.simulator import LinearSimulator
from dss_voltvar.stability.certificates import Loop

from .case_model import CaseModel, Site, inverters_in
from .proposal import Evaluation, Key, Proposal
from .scenarios import Scenarios

#: Against settings in the field: what any change must gain, and what changing every inverter must gain
#: besides.
_WORTH_A_CHANGE, _WORTH_ALL_VISITS = 0.05, 0.1


def _check_model(goal: Goal, model: GridModel) -> None:
    if "losses" in goal.objective.needs and not model.loss_hessian.diagonal().any():
        raise InputError("This model knows no losses. Extract it from a feeder, or choose another objective.")
    if "loads" in goal.objective.needs and model.load_kw_per_kvar is None:
        raise InputError("This model does not know how loads answer to voltage. Extract it again.")


@dataclass(frozen=True, eq=False)
class Problem:
    settings: Settings
    goal: Goal
    #: The inverters that get a curve, and the periods that each get a set.
    devices: tuple[Inverter, ...]
    periods: tuple[Window, ...]
    sites: Mapping[str, Site]
    cases: tuple[CaseModel, ...] = ()
    #: The settings that are in the field, if a change of them has a price.
    start: Proposal | None = None

    @classmethod
    def of(
        cls,
        settings: Settings,
        cases: Sequence[Case],
        models: Mapping[str, GridModel],
        goal: Goal | None = None,
    ) -> "Problem":
        """`models` has that of each case's site. The devices are the studied inverters of all."""
        goal = goal or Goal.named(settings.objective)
        devices, sites = dict[tuple[str, str], Inverter](), dict[str, Site]()
        for case in cases:
            _check_model(goal, model := models[case.site])
            studied = {(case.owner, i.name.lower()): i for i in model.inverters if i.studied}
            devices |= {key: inverter for key, inverter in studied.items() if key not in devices}
            place = {key: d for d, key in enumerate(devices)}
            device = np.array(
                [place.get((case.owner, i.name.lower()), -1) if i.studied else -1 for i in model.inverters]
            )
            sites[case.site] = sites.get(case.site) or Site(model, Loop.of(model), device)
        periods = models[cases[0].site].timeline.periods(settings.every_min)
        problem = cls(settings, goal, tuple(devices.values()), periods, sites)
        return replace(problem, cases=tuple(map(problem.modelled, cases)))

    def modelled(self, case: Case) -> CaseModel:
        site = self.sites[case.site]
        model, usable = case.on(site.model), site.loop.usable
        reach_pu = np.maximum(
            np.maximum(usable.inject_pu, usable.absorb_pu),
            np.abs(site.own.q_pu).max(axis=1) * (site.device < 0),
        )
        linear = Linear(model, can_curtail(model, reach_pu))
        simulator = LinearSimulator(linear, model.scenarios)
        inverters = inverters_in(case, linear, site.device, self.periods, len(self.devices))
        default = simulator.simulate(
            Curves.joined(self.default.curves), self.default.loop_gain, inverters=inverters
        )
        parts = simulator, inverters, Scenarios.typical(model), Frame.of(model, self.settings), default
        return CaseModel(case, *parts).with_margins(default)

    @property
    def slow(self) -> SlowControls:
        """The regulators and capacitors that a proposal tunes."""
        return next(iter(self.sites.values())).model.slow

    @cached_property
    def ratings(self) -> Ratings:
        return Ratings.of(self.devices)

    @cached_property
    def usable_pu(self) -> Array:
        """(2, devices): the vars that each may inject and absorb on every site."""
        usable_pu = np.ones((2, len(self.devices)))
        for site in self.sites.values():
            ours, usable = site.device >= 0, site.loop.usable
            for side, rating_pu in zip(usable_pu, (usable.inject_pu, usable.absorb_pu), strict=True):
                np.minimum.at(side, site.device[ours], rating_pu[ours])
        return usable_pu

    def proposal(self, curves: Curves | Sequence[Curves], tuning: Tuning | None = None) -> Proposal:
        """One set of curves serves every period."""
        sets = (curves,) if isinstance(curves, Curves) else tuple(curves)
        gain = max(site.loop.loop_gain(site.curves(each)) for site in self.sites.values() for each in sets)
        tuning = Tuning.none(self.slow) if tuning is None else tuning
        return Proposal(sets * (len(self.periods) // len(sets)), tuning, gain)

    @cached_property
    def default(self) -> Proposal:
        return self.proposal(preset_curves(DEFAULT_PRESET, self.ratings.inject_pu, self.ratings.absorb_pu))

    @cached_property
    def no_vars(self) -> Proposal:
        return self.proposal(flat_curves(len(self.devices)))

    def starting_from(self, curves: Sequence[Curves] | None) -> "Problem":
        return replace(self, start=self.proposal(curves) if curves else None)

    @property
    def held(self) -> Proposal:
        """What a device follows that is not trained."""
        return self.start or self.default

    def changed(self, proposal: Proposal) -> np.ndarray:
        """(devices,): those that need a visit."""
        if not self.start:
            return np.ones(len(self.devices), dtype=bool)
        pairs = zip(proposal.curves, self.start.curves, strict=True)
        return np.any(
            [np.hstack([new.v_pu != old.v_pu, new.q_pu != old.q_pu]) for new, old in pairs], axis=(0, 2)
        )

    @property
    def visit_price(self) -> float:
        return _WORTH_ALL_VISITS / len(self.devices) if self.start else 0.0

    def price_of_visits(self, proposal: Proposal) -> float:
        """As merit. Any change must beat what the luck of the taps and the model's error could give."""
        visits = int(self.changed(proposal).sum())
        return self.visit_price * visits + _WORTH_A_CHANGE * bool(self.start and (visits or proposal.tuning))

    def tuning_in(self, case: CaseModel, tuning: Tuning) -> Tuning:
        slow = case.model.slow
        same = (slow.regulators, slow.capacitors) == (self.slow.regulators, self.slow.capacitors)
        return tuning if same else tuning.moved(self.slow, slow)

    def steps(self, case: CaseModel, run: Operation, proposal: Proposal) -> Steps:
        return case.steps(run, self.tuning_in(case, proposal.tuning), proposal.curves)

    def _valued(self, aim: Aim, case: Case) -> Aim:
        objective, worth = self.goal.objective, aim.worth
        if worth == SPARE:
            worth = objective.room_worth
        elif worth == FIRST and case.binding and objective.limits_first:
            worth = PARAMOUNT
        return replace(aim, worth=worth if worth == FIRM else worth * case.urgency)

    @cached_property
    def aims(self) -> dict[Key, Aim]:
        return {
            (each.case.name, aim.title): self._valued(aim, each.case)
            for each in self.cases
            for constraint in self.goal.constraints(each.case.limits)
            for aim in constraint.aims(each.baselines, not each.case.binding)
        }

    def aims_in(self, case: CaseModel) -> Iterator[tuple[Key, Aim]]:
        return ((key, aim) for key, aim in self.aims.items() if key[0] == case.case.name)

    def simulate(self, case: CaseModel, proposal: Proposal) -> Operation:
        idle = not (proposal.has_vars or proposal.tuning or case.baselines.has_volt_watt)
        if idle:  # which AC has shown already
            return case.model.scenarios
        tuning = self.tuning_in(case, proposal.tuning)
        return case.simulator.simulate(
            Curves.joined(proposal.curves), proposal.loop_gain, tuning, case.inverters
        )

    def cost(self, figures: Sequence[Figures]) -> float:
        objective, pairs = self.goal.objective, zip(self.cases, figures, strict=True)
        shares = (
            c.case.share * objective.scale(c.baselines).units(objective.value(f))
            for c, f in pairs
            if c.case.share
        )
        return float(level(sum(shares)))

    def tried(self, proposal: Proposal, runs: Sequence[Operation | None] = ()) -> Evaluation:
        """On the linear models, but for the cases whose runs are given."""
        known = [*runs, *[None] * (len(self.cases) - len(runs))]
        made = tuple(
            run or self.simulate(case, proposal) for case, run in zip(self.cases, known, strict=True)
        )
        figures, levels, failures = [], dict[Key, Array](), [int(proposal.is_uncertified), 0]
        for each, run in zip(self.cases, made, strict=True):
            figures.append(steps := self.steps(each, run, proposal))
            levels |= {
                key: np.asarray(aim.scale(aim.measure(steps)), float) for key, aim in self.aims_in(each)
            }
            harms = self.goal.harms(steps, each.baselines, each.case.limits) if each.case.binding else ()
            failures[not each.case.share] += sum(harm.constraint.fails for harm in harms)
        return Evaluation(proposal, made, self.cost(figures), levels, (failures[0], failures[1]))

    def with_loops(self, loops: Mapping[str, Loop]) -> "Problem":
        return replace(
            self, sites={name: replace(site, loop=loops[name]) for name, site in self.sites.items()}
        )

    def with_margins_for(self, evaluation: Evaluation) -> "Problem":
        """With the margins for unseen days that a design's own suggest."""
        cases = tuple(case.with_margins(run) for case, run in zip(self.cases, evaluation.runs, strict=True))
        return replace(self, cases=cases)

    def about(
        self, tuning: Tuning, runs: Mapping[str, Operation], defaults: Mapping[str, Operation]
    ) -> tuple["Problem", list[Operation | None]]:
        """On linear models about each site's AC run of a design, and with AC runs of the default curves.

        Also gives the cases' own runs, where the AC runs are those.
        """
        cases, shown = [], []
        for each in self.cases:
            case, site, linear = each.case, self.sites[each.case.site], each.simulator.linear
            steps = slice(None) if case.days is None else site.model.timeline.steps_of(case.days)
            own = self.tuning_in(each, tuning)
            run = untuned(site.model.slow, site.model.watching(runs[case.site]), own).at(steps)
            default = each.default
            if case.site in defaults:
                default = site.model.watching(defaults[case.site]).at(steps)
                if not case.is_plain:
                    curves, gain = Curves.joined(self.default.curves), self.default.loop_gain
                    default = LinearSimulator(linear, default).simulate(
                        curves, gain, inverters=each.inverters
                    )
            about = replace(each, simulator=LinearSimulator(linear, run, own), default=default)
            cases.append(about.with_margins(run) if case.site in defaults else about)
            shown.append(run if case.is_plain else None)
        return replace(self, cases=tuple(cases)), shown
