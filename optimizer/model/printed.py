"""The model as the paper prints it, kept for comparison. It counts patients who are not there."""

from collections import Counter

from pyomo.core import NonNegativeIntegers, NonNegativeReals, quicksum

from theatreplan.optimizer.model.goal_program import GoalProgram
from theatreplan.optimizer.problem import BUCKETS


class PrintedProgram(GoalProgram):
    """The same sessions and beds, so that its schedule can be carried out, but the paper's due-date coverage."""

    def due_dates(self) -> None:
        """labelled[p] + Σ u[p, h ≤ j] ≥ the cases of class p in buckets up to j (4.7, 4.21); value = Σ w × u (4.12).

        Nothing ties the class index of the paper's y to a patient, so it comes down to one count for each class.
        """
        self.earliest_date()
        cases = Counter((case.priority, case.bucket) for case in self.problem.cases)
        weight = {(case.priority, case.bucket): case.weight for case in self.problem.cases}
        classes = sorted({priority for priority, _ in cases})
        everyone = len(self.problem.cases)
        labelled = self.variables("labelled", dict.fromkeys(classes, everyone), NonNegativeIntegers)
        missed = self.variables("missed", dict.fromkeys(cases, everyone), NonNegativeReals)
        if classes:
            booked = len(self.grouping.pinned) + quicksum(self.operated.values())
            self.model.rules.add(quicksum(labelled.values()) == booked)
        for priority, bucket in cases:
            up_to = [(priority, earlier) for earlier in BUCKETS[: BUCKETS.index(bucket) + 1]]
            covered = labelled[priority] + quicksum(missed[key] for key in up_to if key in missed)
            self.model.rules.add(covered >= sum(cases[key] for key in up_to))
        self.define("due_dates", quicksum(weight[key] * missed[key] for key in cases), self.grouping.due_unit)
