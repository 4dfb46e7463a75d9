"""The model as the paper prints it, kept for comparison.

Its flaw: it can count a due patient as covered when the place goes to somebody else.
"""

from collections import Counter

from pyomo.core import NonNegativeIntegers, NonNegativeReals, quicksum

from theatreplan.optimizer.model.goal_program import GoalProgram
from theatreplan.optimizer.problem import BUCKETS


class PrintedProgram(GoalProgram):
    """The paper's due-date coverage, with the corrected sessions and beds so that its schedule can be carried out."""

    def due_dates(self) -> None:
        """Define the goal's value as the paper does: Σ w × u (4.12), where u is `missed`.

        labelled[p] + Σ u[p, h ≤ j] ≥ the cases of class p in buckets up to j (4.7, 4.21).
        Nothing ties the class index of the paper's y to a patient, so one count for each class is enough.
        """
        self.earliest_date()
        cases = Counter((case.priority, case.bucket) for case in self.problem.cases)
        weight = {(case.priority, case.bucket): case.weight for case in self.problem.cases}
        classes = sorted({priority for priority, _ in cases})
        everyone = len(self.problem.cases)
        labelled = self.add_variables("labelled", dict.fromkeys(classes, everyone), NonNegativeIntegers)
        missed = self.add_variables("missed", dict.fromkeys(cases, everyone), NonNegativeReals)
        if classes:
            booked = len(self.grouping.pinned) + quicksum(self.operated.values())
            self.model.rules.add(quicksum(labelled.values()) == booked)
        for priority, bucket in cases:
            up_to = [(priority, earlier) for earlier in BUCKETS[: BUCKETS.index(bucket) + 1]]
            covered = labelled[priority] + quicksum(missed[key] for key in up_to if key in missed)
            self.model.rules.add(covered >= sum(cases[key] for key in up_to))
        self.define_value("due_dates", quicksum(weight[key] * missed[key] for key in cases), self.grouping.due_unit)
