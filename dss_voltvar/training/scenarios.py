"""The weighted steps that the twin is trained on: typical ones, and those that come nearest a limit."""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.cases.sampling import condensed, representatives
from dss_voltvar.grid.model import GridModel

#: So many typical steps, but fewer where one costs more: their number times √inverters is about the budget.
_FEWEST, _MOST, _BUDGET = 150, 600, 3000
#: Of each kind of limit, at most so many steps join at a time.
_JOINING = 20


def step_weights(model: GridModel) -> Array:
    """(S,): how many steps of the study each of the model's steps stands for."""
    return np.ones(len(model.scenarios.loss_kw)) if model.weights is None else model.weights


@dataclass(frozen=True, eq=False)
class Scenarios:
    #: (S,): for each of the model's steps, the step that stands for it, and its own weight.
    stand_in: Indices
    own_weights: Array

    @classmethod
    def typical(cls, model: GridModel, weights: Array) -> "Scenarios":
        """Clusters steps by what the inverters sense and give, with the taps' part taken out."""
        run, counted = model.scenarios, np.flatnonzero(weights)
        v_pu = run.v_sensed_pu - run.position @ model.slow.sensed_pu_per_step.T
        parts = [part[counted] for part in (v_pu, run.v_sensed_pu, run.p_kw / model.ratings.kva)]
        features = np.hstack([part / max(np.sqrt(part.var(axis=0).sum()), 1e-12) for part in parts])
        count = int(np.clip(_BUDGET / np.sqrt(len(model.inverters)), _FEWEST, _MOST))
        stand_in = np.arange(len(weights))
        stand_in[counted] = counted[representatives(condensed(features), weights[counted], count)]
        return cls(stand_in, weights)

    @property
    def weights(self) -> Array:
        """(S,): 0 for the steps that another stands for."""
        return np.bincount(self.stand_in, self.own_weights, len(self.stand_in)).astype(float)

    @property
    def steps(self) -> Indices:
        return np.flatnonzero(self.weights)

    def joined_by(self, depth_pu: Array) -> tuple["Scenarios", float]:
        """Add the steps that go furthest past a limit, each standing for itself.

        `depth_pu` is (S, places). Also returns by how much the worst newcomer outdoes the steps so far.
        """
        depth_pu, chosen = depth_pu * (self.own_weights > 0)[:, None], self.weights > 0
        if not depth_pu.size or depth_pu.max() <= 0:
            return self, 0.0
        news_pu = (depth_pu - depth_pu[chosen].max(axis=0).clip(0)).max(axis=1)
        totals_pu = np.where(chosen, 0, depth_pu.clip(0).sum(axis=1))
        stand_in = self.stand_in.copy()
        for figure in (news_pu, totals_pu):
            worst = np.argsort(-figure, kind="stable")[: _JOINING // 2]
            stand_in[worst[figure[worst] > 0]] = worst[figure[worst] > 0]
        return replace(self, stand_in=stand_in), max(float(news_pu.max()), 0.0)
