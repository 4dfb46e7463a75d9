"""Save the operations that a replan would drop, by moving one or two other bookings out of their way.

A new date is a nuisance, but a lost operation is far worse. Nobody is moved for any other gain.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import combinations

from theatreplan.optimizer.deadline import Deadline
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Problem, Schedule

MAX_MOVES = 2
"""How many patients may be moved to save one operation."""


def find_exchanges(problem: Problem, previous: Schedule, movable: Collection[str], deadline: Deadline) -> Schedule:
    """Return a session for each case of `previous` that can be saved, and a new one for each case that gives way.

    The problem's pins are the bookings so far. One of `movable` gives way only if the patient can still be given
    notice, is not protected, and was not cancelled before.
    """
    lost = [case for case in problem.cases if case.id in previous and not (case.is_promised or case.secured)]
    if not lost:
        return {}
    exchanger = _Exchanger(problem, previous, movable, deadline)
    for case in sorted(lost, key=lambda case: (not case.is_sheltered, case.urgency)):
        if deadline.left:
            exchanger.save(case)
    return exchanger.new_sessions


class _Exchanger:
    def __init__(self, problem: Problem, previous: Schedule, movable: Collection[str], deadline: Deadline) -> None:
        self._problem, self._previous, self._deadline = problem, previous, deadline
        booked = [
            case
            for case in problem.cases
            if case.id in movable and case.pinned_session in problem.session and not case.is_sheltered
        ]
        secured = {case.id: case.secured.session for case in problem.cases if case.secured}
        self._spare = SpareCapacity(problem, secured | {case.id: case.pinned_session for case in booked})
        self._session_of = {case: self._spare.table.session_index[case.pinned_session] for case in booked}
        """The bookings that may still give way."""
        self._resources_of = {
            case: {resource for resource, _ in self._spare.list_uses(case, session)}
            for case, session in self._session_of.items()
        }
        self._can_move = cache(self._has_another_place)
        self.new_sessions: dict[str, str] = {}

    def save(self, case: Case) -> None:
        """Book the case with the fewest moves, if it can be booked."""
        sessions = self._list_sessions(case, self._previous[case.id])
        in_the_way = {session: self._list_in_the_way(case, session) for session in sessions}
        for moves in range(MAX_MOVES + 1):
            for session in sessions:
                for others in combinations(in_the_way[session], moves):
                    if not self._deadline.left or self._try_exchange(case, session, others):
                        return

    def _list_sessions(self, case: Case, old_session: str) -> list[int]:
        """Return the case's open sessions: those in time first, and then the nearest to its old day."""
        sessions = self._problem.sessions
        old_day = self._problem.session[old_session].day if old_session in self._problem.session else 0
        return sorted(
            self._spare.list_open_sessions(case),
            key=lambda index: (sessions[index].day > case.due_day, abs(sessions[index].day - old_day)),
        )

    def _list_in_the_way(self, case: Case, session: int) -> list[Case]:
        """Return the bookings that could move, and are in this session or use something that the case lacks there.

        Those that have been moved already come first, because moving them again disturbs nobody else.
        """
        spare = self._spare
        lacking = {resource for resource, amount in spare.list_uses(case, session) if amount > spare.left[resource]}
        others = [
            other
            for other, place in self._session_of.items()
            if (place == session or not lacking.isdisjoint(self._resources_of[other]))
            and self._deadline.left
            and self._can_move(other)
        ]
        return sorted(others, key=lambda other: other.pinned_session == self._previous[other.id])

    def _has_another_place(self, case: Case) -> bool:
        own = self._session_of[case]
        if own not in self._spare.list_open_sessions(case):
            return False  # it is too late to tell the patient
        self._spare.take(case, own, -1)
        has_place = any(self._spare.fits(case, session) for session in self._list_other_sessions(case))
        self._spare.take(case, own)
        return has_place

    def _list_other_sessions(self, case: Case) -> Iterator[int]:
        sessions = self._list_sessions(case, case.pinned_session)
        return (session for session in sessions if session != self._session_of[case])

    def _try_exchange(self, case: Case, session: int, others: Sequence[Case]) -> bool:
        """Book the case into the session and the others elsewhere, or change nothing."""
        spare = self._spare
        for other in others:
            spare.take(other, self._session_of[other], -1)
        placed = {}
        for mover in (case, *others):
            place = spare.book_first_fit(mover, [session] if mover is case else self._list_other_sessions(mover))
            if place is None:
                break
            placed[mover] = place
        else:
            self.new_sessions |= {mover.id: self._problem.sessions[place].id for mover, place in placed.items()}
            for other in others:
                del self._session_of[other]
            return True
        for mover, place in placed.items():
            spare.take(mover, place, -1)
        for other in others:
            spare.take(other, self._session_of[other])
        return False
