"""From a problem to a checked schedule, within a time limit."""

from dataclasses import replace
from datetime import date
from functools import cache
from math import inf

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.highs import Solver
from theatreplan.optimizer.model.objective import Objective
from theatreplan.optimizer.policy import apply_preset
from theatreplan.optimizer.problem import Case, Goals, Problem, Schedule, Session
from theatreplan.optimizer.result import NoScheduleError, Optimised, Options, Progress, Result, SolveStatus
from theatreplan.optimizer.search.annealing import EPOCH_MOVES, QUICK_MOVES, Search
from theatreplan.optimizer.solving.bounds import PaperBounds
from theatreplan.optimizer.solving.engine import SMALL_COLUMNS, Engine
from theatreplan.optimizer.solving.polish import polish
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.rebooking import rebook_cancelled
from theatreplan.optimizer.verify import verify_schedule

SPRINTS = 8
PATIENCE = {"paper": 10, "patients": 4}
"""Rounds of search without a gain, after which more time is taken to bring nothing."""
LONGEST_ROUND = {"paper": 6, "patients": 1}
"""Each round is longer than the last, up to so many times the first: long ones settle what short ones cannot."""
GAIN = {"paper": 1e-4, "patients": 1e-3}
"""A smaller fall in the objective is not worth waiting for."""
POLISH_SHARE = {"paper": 0.2, "patients": 0.05}
"""Of the time limit, kept back for the polish."""


def solve(problem: Problem, options: Options | None = None) -> Result:
    """The best schedule found. Raises `PinConflictError`, or `NoScheduleError`."""
    options = options or Options()
    if options.progress:
        options.progress(Progress("loading the search (slow only the first time)", 0.0, None, 0.0))
    warm_up()
    return _Run(apply_preset(problem, "paper") if options.model == "printed" else problem, options).result()


@cache
def warm_up() -> None:
    """Load the compiled search, or compile it after an installation. This is start-up, and not on the clock."""
    case = Case(id="case", specialty="", minutes=30, expected_minutes=30, priority="", bucket="D0", weight=1)
    session, goals = Session(id="session", day=0, specialty="", minutes=30), Goals(1, 1, 1, 1)
    toy = Problem(start=date.min, days=1, cases=(case,), sessions=(session,), beds=None, targets=goals, weights=goals)
    engine, clock = Engine(toy), Deadline(inf)
    search = engine.search(Objective.weighted(toy, goals), {})
    search.descend(clock, 1)
    engine.guide(search, clock)
    search.bound = -inf
    search.sprint(clock, 1)


class _Run:
    """The stages of one solve."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.options = options
        self.clock = Deadline(options.time_limit, options.stop)
        self.problem, self.protected = secure_protected(problem, self.clock.share(0.15))
        owed = rebook_cancelled(self.problem, options.seed, self.clock.share(0.2))
        self.engine = Engine(owed, seed=options.seed, threads=options.threads)
        self.aim = Objective.weighted(problem, problem.weights)
        self.bound = 0.0
        self.paper = PaperBounds(self.engine)
        self.claimed: Goals | None = None
        self.cut_short = False

    def result(self) -> Result:
        schedule = self.printed() if self.options.model == "printed" else self.corrected()
        score, weights = verify_schedule(self.problem, schedule), self.problem.weights
        claimed = None if self.claimed is None else replace(score, values=self.claimed)
        # A bound is on the model that was solved. The printed one is a relaxation, so its bound holds for ours too.
        optimised = Optimised(score.cost(weights), min(self.bound, score.cost(weights)))
        is_paper = self.paper.are_own
        return Result(
            status=self.status((claimed or score).cost(weights) <= self.bound + 2e-6 * max(1, self.bound)),
            schedule=schedule,
            score=score,
            objective=score.objective(weights),
            bound=optimised.bound if is_paper else min(self.paper.objective, score.objective(weights)),
            seconds=self.clock.elapsed,
            attainable=self.paper.attainable(score),
            claimed=claimed,
            own=None if is_paper else optimised,
            unbounded=self.paper.unbounded,
            protected=self.protected,
        )

    def status(self, proven: bool) -> SolveStatus:
        if self.clock.stop.is_set():
            return SolveStatus.INTERRUPTED
        if proven and not (self.protected and self.protected.unproven):
            return SolveStatus.OPTIMAL
        return SolveStatus.TIME_LIMIT if self.cut_short else SolveStatus.STALLED

    def corrected(self) -> Schedule:
        engine, options = self.engine, self.options
        clock = self.clock.share(1 - POLISH_SHARE[self.problem.preset] * options.polish)
        search = engine.search(self.aim, engine.grouping.start)
        search.bound = 0.0
        search.descend(clock, 2, QUICK_MOVES)  # so that there is a sensible schedule, however short the limit
        self.report("bounding", search)
        if not search.proven:
            engine.guide(search, clock)
        search.improved = lambda: self.report("searching", search)
        if options.quick:
            search.round(clock, QUICK_MOVES)
            engine.prove(search, clock, SMALL_COLUMNS)
        else:
            self.persevere(search, clock)
        self.bound, self.cut_short = search.bound, not clock.left
        if not options.polish:
            return search.schedule
        self.report("polishing", search)
        schedule = polish(engine, search.schedule, self.clock, quick=options.quick)
        while self.cut_short and self.clock.left:  # a run that the clock has shaped uses all of its time
            schedule = polish(engine, schedule, self.clock)
        return schedule

    def persevere(self, search: Search, clock: Deadline) -> None:
        search.sprint(clock, SPRINTS)
        search.round(clock)
        self.report("bounding each goal", search)
        self.paper.find(clock)
        idle, length = 0, 1
        while clock.left and not search.proven and idle < PATIENCE[self.problem.preset]:
            self.report("searching", search)
            before = search.cost
            if idle:
                search.restart()
            search.sprint(clock, SPRINTS)
            length = min(length + 1, LONGEST_ROUND[self.problem.preset])
            search.round(clock, length * EPOCH_MOVES)
            idle = 0 if search.cost < before - GAIN[self.problem.preset] else idle + 1
        self.report("proving", search)
        self.engine.prove(search, clock)

    def printed(self) -> Schedule:
        """Handed whole to HiGHS, as in the paper. Its places are then filled with the best real patients."""
        from theatreplan.optimizer.model.printed import PrintedProgram

        self.paper.find(self.clock.share(0.2))
        found = Solver(PrintedProgram(self.engine.grouping).compiled(), self.options.seed).branch(
            self.aim, self.clock, []
        )
        self.bound, self.claimed, self.cut_short = max(0.0, found.bound), found.values, not self.clock.left
        if found.places is None or (self.cut_short and not found.places):
            raise NoScheduleError("HiGHS found no schedule in the time allowed. Raise the time limit.")
        return self.engine.grouping.clashes.mended(self.engine.grouping.name(found.places))

    def report(self, stage: str, search: Search) -> None:
        if self.options.progress:
            self.options.progress(Progress(stage, self.clock.elapsed, search.cost, search.bound))
