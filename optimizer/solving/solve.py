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
from theatreplan.optimizer.search.exhaustive import try_every_schedule
from theatreplan.optimizer.solving.bounds import PaperBounds
from theatreplan.optimizer.solving.engine import SMALL_COLUMNS, Engine
from theatreplan.optimizer.solving.one_room import can_scatter_surgeons, keep_surgeons_in_one_room
from theatreplan.optimizer.solving.polish import polish
from theatreplan.optimizer.solving.preferred_wards import settle_wards
from theatreplan.optimizer.solving.protected import secure_protected
from theatreplan.optimizer.solving.rebooking import rebook_cancelled
from theatreplan.optimizer.solving.ward_twins import add_twins, merge_twins
from theatreplan.optimizer.verify import verify_schedule

SPRINTS = 8
"""The short passes of search that come before each full round."""
MAX_IDLE_ROUNDS = {"paper": 10, "patients": 4}
"""The search stops after this many rounds in a row without a gain."""
LONGEST_ROUND = {"paper": 6, "patients": 1}
"""Each round is longer than the last, up to this many times the first. Long rounds find what short ones miss."""
MIN_GAIN = {"paper": 1e-4, "patients": 1e-3}
"""A smaller fall in the objective is not worth waiting for."""
LARGE_CHOICES, LARGE_MOVES = 20_000, 1
"""With more choices than this, the relaxation would take most of a quick solve's time, and gain under a thousandth of
its objective. The search then finds its own prices, with so many moves for each candidate."""
POLISH_SHARE = {"paper": 0.2, "patients": 0.05}
"""The share of the time limit that is kept for the polish."""
ONE_ROOM_SHARE = 0.05
"""The share that is kept for the exchanges that keep each surgeon in one room, if any could be needed."""


def solve(problem: Problem, options: Options | None = None) -> Result:
    """Return the best schedule found, once the checker has passed it.

    Raise `PinConflictError` if the pins break a rule, and `NoScheduleError` if no valid schedule is found.
    """
    options = options or Options()
    if options.progress:
        options.progress(Progress("loading the search (slow only the first time)", 0.0, None, 0.0))
    warm_up()
    if options.model == "printed":
        problem = apply_preset(problem, "paper")
    return _Stages(problem, options).run()


@cache
def warm_up() -> None:
    """Load the compiled search, or compile it after an installation. The time limit does not count this."""
    case = Case(id="case", specialty="", minutes=30, expected_minutes=30, priority="", bucket="D0", weight=1)
    session = Session(id="session", day=0, specialty="", minutes=30)
    goals = Goals(1, 1, 1, 1)
    toy = Problem(start=date.min, days=1, cases=(case,), sessions=(session,), beds=None, targets=goals, weights=goals)
    engine = Engine(replace(toy, harm_unit=1.0, cancellation_cost=1.0))
    deadline = Deadline(inf)
    search = engine.search(Objective.from_weights(toy, goals), {})
    search.descend(deadline, 1)
    engine.guide(search, deadline)
    search.bound = -inf
    search.run_warm_cycles(deadline, 1)


class _Stages:
    """The stages of one solve: protected patients, cancelled patients, the goals, the wards and rooms, the check."""

    def __init__(self, problem: Problem, options: Options) -> None:
        """Place the protected and the cancelled patients, and prepare to solve for the goals."""
        self.options = options
        self.whole_deadline = self.deadline = Deadline(options.time_limit, options.stop)
        self.gathers_surgeons = options.polish and options.model != "printed" and can_scatter_surgeons(problem)
        if self.gathers_surgeons:
            self.deadline = self.deadline.share(1 - ONE_ROOM_SHARE)
        self.problem, self.protected = secure_protected(problem, self.deadline.share(0.3))
        with_rebookings = rebook_cancelled(self.problem, options.seed, self.deadline.share(0.4))
        self.engine = Engine(add_twins(with_rebookings), seed=options.seed, threads=options.threads)
        self.objective = Objective.from_weights(problem, problem.weights)
        self.bound = 0.0
        self.paper_bounds = PaperBounds(self.engine)
        self.claimed: Goals | None = None
        """The goal values by the printed model's own count."""
        self.ran_out_of_time = False

    def run(self) -> Result:
        """Solve for the goals, and return the checked result."""
        is_printed = self.options.model == "printed"
        schedule = self._solve_printed_model() if is_printed else self._solve_corrected_model()
        schedule = merge_twins(self.engine.problem, schedule)
        wards = settle_wards(self.problem, schedule)
        problem = self.problem.with_wards(wards)
        if self.gathers_surgeons:
            schedule = keep_surgeons_in_one_room(problem, schedule, self.whole_deadline)
        score = verify_schedule(problem, schedule)
        weights = self.problem.weights
        claimed = None if self.claimed is None else replace(score, values=self.claimed)
        # A bound is on the model that was solved. The printed one is a relaxation, so its bound holds for ours too.
        optimised = Optimised(score.cost(weights), min(self.bound, score.cost(weights)))
        # The search reads the normal distribution from a table, so its cancellations are a little less exact.
        tolerance = 1e-4 if self.problem.weighs_cancellations else 2e-6
        is_proven = (claimed or score).cost(weights) <= self.bound + tolerance * max(1, self.bound)
        paper_objective = score.objective(weights)
        is_paper = self.paper_bounds.is_minimised
        return Result(
            status=self._choose_status(is_proven),
            schedule=schedule,
            score=score,
            objective=paper_objective,
            bound=optimised.bound if is_paper else min(self.paper_bounds.objective_bound, paper_objective),
            seconds=self.deadline.elapsed,
            attainable=self.paper_bounds.find_attainable(score),
            claimed=claimed,
            own=None if is_paper else optimised,
            unbounded=self.paper_bounds.unbounded,
            protected=self.protected,
            wards=wards,
        )

    def _choose_status(self, is_proven: bool) -> SolveStatus:
        if self.deadline.stop.is_set():
            return SolveStatus.INTERRUPTED
        if is_proven and not (self.protected and self.protected.unproven):
            return SolveStatus.OPTIMAL
        return SolveStatus.TIME_LIMIT if self.ran_out_of_time else SolveStatus.STALLED

    def _solve_corrected_model(self) -> Schedule:
        """Search for the best schedule, and then polish it."""
        # Schedules hardly ever tie in their expected cancellations, so a quick solve then skips the polish.
        if not self.options.polish or (self.options.quick and self.problem.weighs_cancellations):
            return self._run_search(self.deadline).schedule
        search = self._run_search(self.deadline.share(1 - POLISH_SHARE[self.problem.preset]))
        self._report("polishing", search)
        schedule = polish(self.engine, search.schedule, self.deadline, quick=self.options.quick)
        # Once the time limit has cut the search short, the result is not repeatable anyway. So use all the time.
        while self.ran_out_of_time and self.deadline.left:
            schedule = polish(self.engine, schedule, self.deadline)
        return schedule

    def _run_search(self, deadline: Deadline) -> Search:
        """Return the finished search for the goals, and record its bound."""
        search = self.engine.search(self.objective, self.engine.grouping.start)
        search.bound = 0.0
        is_large = self.problem.preset == "patients" and self.engine.arrays.choices > LARGE_CHOICES
        if self.options.quick and (is_large or self.problem.weighs_cancellations):
            search.limit_effort()
        if self.options.quick and is_large:
            return self._search_without_relaxation(search, deadline)
        search.descend(deadline, 2, QUICK_MOVES)  # so that there is a sensible schedule, however short the limit
        self._report("bounding", search)
        if not search.is_optimal:
            self.engine.guide(search, deadline)
        search.improved = lambda: self._report("searching", search)
        if self.options.quick:
            search.run_round(deadline, QUICK_MOVES)
            self.engine.prove(search, deadline, SMALL_COLUMNS)
        else:
            self._search_until_stalled(search, deadline)
        self.bound = search.bound
        self.ran_out_of_time = not deadline.left
        return search

    def _search_without_relaxation(self, search: Search, deadline: Deadline) -> Search:
        search.descend(deadline, 2, QUICK_MOVES)
        search.find_own_prices()
        search.run_round(deadline, LARGE_MOVES)
        self.ran_out_of_time = not deadline.left
        return search

    def _search_until_stalled(self, search: Search, deadline: Deadline) -> None:
        """Run rounds of search until the schedule is proven best, the rounds gain nothing, or the time is up."""
        preset = self.problem.preset
        search.run_warm_cycles(deadline, SPRINTS)
        search.run_round(deadline)
        self._report("bounding each goal", search)
        self.paper_bounds.compute(deadline)
        idle_rounds = 0
        round_length = 1
        while deadline.left and not search.is_optimal and idle_rounds < MAX_IDLE_ROUNDS[preset]:
            self._report("searching", search)
            cost_before = search.cost
            if idle_rounds:
                search.restart()
            search.run_warm_cycles(deadline, SPRINTS)
            round_length = min(round_length + 1, LONGEST_ROUND[preset])
            search.run_round(deadline, round_length * EPOCH_MOVES)
            has_gained = search.cost < cost_before - MIN_GAIN[preset]
            idle_rounds = 0 if has_gained else idle_rounds + 1
        self._report("proving", search)
        if self.problem.weighs_cancellations and not search.is_optimal:
            try_every_schedule(search, deadline)
        self.engine.prove(search, deadline)

    def _solve_printed_model(self) -> Schedule:
        """Give the whole printed model to HiGHS, as the paper does. Then fill its places with the best patients."""
        from theatreplan.optimizer.model.printed import PrintedProgram

        self.paper_bounds.compute(self.deadline.share(0.2))
        grouping = self.engine.grouping
        solver = Solver(PrintedProgram(grouping).compile(), self.options.seed)
        solution = solver.branch(self.objective, self.deadline, [])
        self.bound = max(0.0, solution.bound)
        self.claimed = solution.values
        self.ran_out_of_time = not self.deadline.left
        if solution.places is None or (self.ran_out_of_time and not solution.places):
            raise NoScheduleError("HiGHS found no schedule in the time allowed. Raise the time limit.")
        return grouping.clashes.drop_clashing_cases(grouping.fill_places(solution.places))

    def _report(self, stage: str, search: Search) -> None:
        if self.options.progress:
            self.options.progress(Progress(stage, self.deadline.elapsed, search.cost, search.bound))
