"""The weighted steps that the twin is trained on: typical ones, and those that come nearest a limit."""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.cases.sampling import condensed, representatives
from dss_voltvar.grid.model import GridModel

#: So many typical steps, but fewer where one costs more: their number times √inverters is about the budget.
_FEWEST, _MOST, _BUDGET = 120, 400, 2500
#: Of each kind of limit, at most so many steps join at a time.
_JOINING = 12
#: A step is near a limit within this.
_NEAR_PU = 0.002


@dataclass(frozen=True, eq=False)
class Scenarios:
    #: (S,): for each of the model's steps, the step that stands for it, and its own weight.
    stand_in: Indices
    own_weights: Array
    #: (S,): the steps that have come near a limit under some design.
    near: np.ndarray

    @classmethod
    def typical(cls, model: GridModel) -> "Scenarios":
        """Clusters steps by what the inverters sense and give, with the taps' part taken out."""
        run, weights = model.scenarios, model.step_weights
        counted = np.flatnonzero(weights)
        v_pu = run.v_sensed_pu - run.position @ model.slow.sensed_pu_per_step.T
        parts = [part[counted] for part in (v_pu, run.v_sensed_pu, run.p_kw / model.ratings.kva)]
        features = np.hstack([part / max(np.sqrt(part.var(axis=0).sum()), 1e-12) for part in parts])
        count = int(np.clip(_BUDGET / np.sqrt(len(model.inverters)), _FEWEST, _MOST))
        stand_in = np.arange(len(weights))
        stand_in[counted] = counted[representatives(condensed(features), weights[counted], count)]
        return cls(stand_in, weights, np.zeros(len(weights), dtype=bool))

    @property
    def weights(self) -> Array:
        """(S,): 0 for the steps that another stands for."""
        return np.bincount(self.stand_in, self.own_weights, len(self.stand_in)).astype(float)

    @property
    def steps(self) -> Indices:
        return np.flatnonzero(self.weights)

    @property
    def near_steps(self) -> Indices:
        return np.flatnonzero(self.weights * self.near)

    def joined_by(self, depth_pu: Array) -> tuple["Scenarios", float]:
        """Add the steps that go furthest past a limit, each standing for itself.

        `depth_pu` is (S, places). Also returns by how much the worst newcomer outdoes the steps so far.
        """
        if not depth_pu.size:
            return self, 0.0
        deepest_pu = np.where(self.own_weights > 0, depth_pu.max(axis=1), -np.inf)
        chosen, near = (self.weights > 0) & self.near, self.near | (deepest_pu > -_NEAR_PU)
        deep, stand_in = np.flatnonzero(deepest_pu > 0), self.stand_in.copy()
        known_pu = depth_pu[chosen].max(axis=0, initial=0)
        news_pu = (depth_pu[deep] - known_pu).max(axis=1)
        for figure in (news_pu, depth_pu[deep].clip(0).sum(axis=1) * ~chosen[deep]):
            worst = np.argsort(-figure, kind="stable")[: _JOINING // 2]
            joining = deep[worst[figure[worst] > 0]]
            stand_in[joining] = joining
        return replace(self, stand_in=stand_in, near=near), float(news_pu.max(initial=0))
