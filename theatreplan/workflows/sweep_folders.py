"""A sweep over snapshot folders: the steps of `sweep.py`, with files for the input and the cache."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from theatreplan.analytics.replay.paired import add_observed_arrivals, shorten_year
from theatreplan.analytics.replay.year import Year
from theatreplan.analytics.weights import space
from theatreplan.etl import limits
from theatreplan.failures import BAD_INPUT, describe_error
from theatreplan.optimizer.problem import Goal, Goals, Preset, Problem
from theatreplan.optimizer.result import NoScheduleError
from theatreplan.optimizer.verify import check_pins
from theatreplan.outputs.common.atomic import require_writable, write_file
from theatreplan.outputs.weights.files import write_sweep
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.workflows.progress import Show
from theatreplan.workflows.replay import Replayer, load_year
from theatreplan.workflows.schedule import load_folder
from theatreplan.workflows.sweep import Sweeper, SweptList, build_report, choose_refinement, replay_best_sets


@dataclass(frozen=True)
class FolderCache:
    """Keeps each list's pool in a file of its own."""

    folder: Path

    def get(self, key: str) -> bytes | None:
        path = self.folder / f"{key}.json"
        return path.read_bytes() if path.is_file() else None

    def put(self, key: str, content: bytes) -> None:
        write_file(self.folder / f"{key}.json", content)


@dataclass(frozen=True, kw_only=True)
class SweepOptions:
    """The flags of the command `sweep`."""

    max_level: int
    t_max: int
    refine: bool
    """Sweep level 1, and then only some of the finer sets."""
    refine_goal: Goal | None
    """The goal for which the finer sets are picked. None means the hardest goal."""
    jobs: int
    keep_schedules: bool
    policy: Preset | None


def sweep_folders(
    folders: Mapping[str, Path], out: Path, options: SweepOptions, show: Show, warn: Callable[[str], None]
) -> AcceptanceReport:
    """Sweep the named folders, write the results to `out`, and return the report.

    The last folder's weights count as the weights in use.
    """
    set_count = space.count_weight_sets(options.max_level, options.t_max)
    limits.enforce("--max-level", set_count, limits.WEIGHT_SETS, "weight sets", "Lower it.")
    require_writable(out)
    problems = _read_lists(folders, options.policy, show, warn)
    current = list(problems.values())[-1].weights
    sweeper = Sweeper(FolderCache(out / ".sweep"), options.jobs, options.keep_schedules, show)

    def sweep_lists(weight_sets: Mapping[int, Goals]) -> dict[str, SweptList]:
        if lists := sweeper.sweep_lists(problems, weight_sets, current):
            return lists
        raise NoScheduleError("No list could be solved.")

    weight_sets = space.build_weight_sets(1 if options.refine else options.max_level, options.t_max)
    lists = sweep_lists(weight_sets)
    refinement = None
    if options.refine:
        refinement = choose_refinement(lists.values(), weight_sets, options.refine_goal)
        level = options.max_level if options.max_level > 1 else space.REFINED_LEVEL
        weight_sets |= refinement.select(space.build_weight_sets(level, options.t_max))
        lists = sweep_lists(weight_sets)
    last_folder = folders[list(lists)[-1]]

    def load_last_year() -> Year:
        year = load_year(last_folder, policy=options.policy).year
        return shorten_year(add_observed_arrivals(year, [swept.problem for swept in lists.values()]))

    invalid = [f"{name}, which is not a valid snapshot." for name in folders if name not in problems]
    unsolved = [f"{name}, which could not be solved." for name in problems if name not in lists]
    make_runner = partial(Replayer, options.jobs, show)
    report = replace(
        build_report(last_folder.resolve().name, lists, weight_sets, current),
        replay_checks=replay_best_sets(lists.values(), weight_sets, current, load_last_year, make_runner),
        refinement=refinement,
        left_out=invalid + unsolved,
    )
    write_sweep(report, out, keep_schedules=options.keep_schedules)
    return report


def _read_lists(
    folders: Mapping[str, Path], policy: Preset | None, show: Show, warn: Callable[[str], None]
) -> dict[str, Problem]:
    """Read each folder. Warn of a bad one and leave it out, but raise if all of them are bad."""
    problems: dict[str, Problem] = {}
    for position, (name, folder) in enumerate(folders.items(), 1):
        show(f"reading ({folder})")
        try:
            snapshot, problem = load_folder(folder, policy=policy)
            check_pins(problem)
        except BAD_INPUT as error:
            if position == len(folders) and not problems:
                raise
            warn(f"{name} is left out.\n{describe_error(error)}")
            continue
        for warning in snapshot.warnings:
            warn(f"{name}: {warning}.")
        problems[name] = problem
    return problems
