"""A design for some sites of a feeder: extracted, trained, and improved on AC runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import EngineError, PowerFlowError
from dss_voltvar.cases.case import AS_IT_IS, OTHER_HOURS
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.model import GridModel
from dss_voltvar.results.study import Agreement
from dss_voltvar.training.designer import Draft, carried_over, one_thread

from .designing import drafted, finished, posed, widened
from .progress import Stopwatch
from .rounds import AcSearch, Round, UnwatchedError, best_round
from .runs import Running
from .trial import Trial

#: The watch grows at most so often. After that an overload counts as any other failure.
_MOST_WATCHES = 3


@dataclass(frozen=True)
class Site:
    """A feeder and some of its steps, on which the settings must hold."""

    trial: Trial
    model: GridModel
    #: Ends a sentence; empty for the feeder as it is.
    title: str = ""

    @classmethod
    def of(
        cls, trial: Trial, weights: Array | None = None, title: str = "", like: GridModel | None = None
    ) -> "Site":
        """The default curves start to run there once it is extracted. It watches what `like` does too."""
        model = replace(
            trial.extract(like.equipment.names if like and like.equipment else ()), weights=weights
        )
        trial.start_default(record=True)
        return cls(trial, model, title)

    def watching(self, elements: frozenset[str]) -> "Site":
        """With a model that holds the currents of these too."""
        also = elements.union(self.model.equipment.names if self.model.equipment else ())
        return replace(self, model=replace(self.trial.extract(also), weights=self.model.weights))


def further_site(name: str, title: str, trial: Trial) -> dict[str, Site]:
    """Empty if it cannot be solved even with no control, which the verdict will say."""
    try:
        return {name: Site.of(trial, title=title)}
    except (PowerFlowError, EngineError):
        return {}


def other_hours_site(trial: Trial) -> dict[str, Site]:
    return further_site(OTHER_HOURS, f"in the other hours ({trial.timeline.window})", trial)


@dataclass(frozen=True)
class AcDesign:
    draft: Draft
    rules: Rules
    #: With X also where the design settles.
    model: GridModel
    #: The AC run of the exported script on each site's own days.
    runs: Mapping[str, Running]
    failures: tuple[int, ...]
    rounds: tuple[Agreement, ...]
    kept_round: int | None
    #: What a design did whose run could not be trusted, to follow "it"; empty if there was none.
    given_up: str

    @property
    def running(self) -> Running:
        return self.runs[AS_IT_IS]


def _why_a_baseline(draft: Draft, reasons: list[str]) -> str:
    if draft.design.is_trained:
        return ""
    if draft.design.origin == "as found" and not reasons:
        return "no change gains enough to be worth a visit"
    if reasons:
        return f"the trained design {reasons[-1]}"
    if draft.problem.goal.objective.name == "band" and not draft.design.evaluation.proposal.has_vars:
        return "the voltage is already inside the limits"
    return "training found no certified curves that do better within the limits"


def _concluded(search: AcSearch, draft: Draft, best: Round) -> AcDesign:
    rules = finished(draft, best.rules[AS_IT_IS], best.expected)
    site, rounds = draft.problem.sites[AS_IT_IS], tuple(search.agreements)
    kept = next((number for number, each in enumerate(rounds) if each is best.agreement), None)
    is_trained = draft.design.is_trained
    return AcDesign(
        draft,
        replace(rules, origin_reason=_why_a_baseline(draft, search.reasons)),
        site.loop.stored_in(site.model),
        best.runs,
        best.failures,
        rounds if is_trained else rounds[:kept] + rounds[(kept or 0) + 1 :],
        kept if is_trained else None,
        search.fault * (not best.failures[0]),
    )


def _titles(sites: Mapping[str, Site]) -> dict[str, str]:
    return {name: site.title for name, site in sites.items() if name != AS_IT_IS}


def _models(sites: Mapping[str, Site]) -> dict[str, GridModel]:
    return {name: site.model for name, site in sites.items()}


def resumed(earlier: Draft, sites: Mapping[str, Site]) -> Draft | None:
    """On new models of its sites, with other days or elements. None if training cannot go on from it."""
    old = earlier.problem
    can_go_on = earlier.design.is_trained and earlier.design.space.curves and not old.start
    if not (can_go_on and old.settings.method == "fast" and old.sites.keys() == sites.keys()):
        return None
    with one_thread():
        return carried_over(earlier, posed(old.settings, _models(sites), _titles(sites), old.goal))


def design_in_ac(
    sites: Mapping[str, Site],
    watch: Stopwatch,
    may_widen: bool = False,
    goal: Goal | None = None,
    start: Draft | None = None,
    found: Sequence[Curves] = (),
    on_draft: Callable[[Draft], None] = lambda _: None,
) -> AcDesign:
    """Training goes on from `start`, if there is one. `found` is as for `drafted`."""
    trials, sites, watches = {name: site.trial for name, site in sites.items()}, dict(sites), 0

    def design(settings: Settings, draft: Draft | None) -> AcDesign:
        nonlocal watches
        draft = draft or drafted(settings, _models(sites), _titles(sites), goal, found)
        on_draft(draft)
        search = AcSearch(trials, draft, watch, watches < _MOST_WATCHES and settings.method == "fast")
        try:
            best, solution = best_round(search, draft)
        except UnwatchedError as error:
            watches, sites[error.site] = watches + 1, sites[error.site].watching(error.elements)
            return design(settings, resumed(replace(draft, solution=search.solution), sites))
        return _concluded(search, replace(draft, solution=solution), best)

    def begun(settings: Settings) -> AcDesign:
        fits = start and not watches and start.problem.settings.stability == settings.stability
        return design(settings, start if fits else None)

    with one_thread():
        best = widened(begun, lambda each: each.failures, trials[AS_IT_IS].settings, may_widen)
    watch.lap("train")
    return best
