"""The corrected model in its plain form, y[group, session]. The other solvers get this model."""

from collections import defaultdict
from collections.abc import Callable

from pyomo.core import NonNegativeIntegers, quicksum

from theatreplan.optimizer.model.goal_program import Expression, GoalProgram
from theatreplan.optimizer.model.groups import Place, Terms
from theatreplan.optimizer.model.objective import SENSE
from theatreplan.optimizer.problem import Goal


class PlainProgram(GoalProgram):
    """The product's model with different variables. Coverage, deviations and the chord are the same."""

    def assignment(self) -> None:
        """Add the variables y, and express `operated` and `seated` as sums of them."""
        grouping = self.grouping
        limits = {
            (index, session): min(len(group.cases), self.resources[session].free // group.shape.slots)
            for index, group in enumerate(grouping.groups)
            for day in group.days
            for session in grouping.sessions_for(group.shape)[day]
        }
        self.y = self.add_variables("y", limits, NonNegativeIntegers)
        operated, seated = defaultdict(list), defaultdict(list)
        for (index, session), variable in self.y.items():
            operated[index, self.problem.sessions[session].day].append(variable)
            seated[grouping.groups[index].shape, session].append(variable)
        self.operated = {key: quicksum(terms) for key, terms in operated.items()}
        self.seated = {key: quicksum(terms) for key, terms in seated.items()}

    def add_loads(self, terms: Terms[Expression]) -> dict[int, Expression]:
        """Limit each resource's load. The loads are expressions, and not variables of their own."""
        loads = {}
        for index, uses in terms.items():
            loads[index] = quicksum(use * count for count, use in uses)
            self.model.rules.add(loads[index] <= self.resources[index].free)
        return loads

    def define_value(self, goal: Goal, total: Expression, divisor: float) -> None:
        """Define the goal's value by an inequality, so that CP-SAT may round it to its grid."""
        self.model.rules.add(SENSE[goal] * ((divisor or 1) * self.model.value[goal] - total) >= 0)

    def read_places(self, value: Callable[[Expression], float]) -> list[Place]:
        """Return the places of a solution. `value` gives each variable's value in it."""
        return [place for place, variable in self.y.items() for _ in range(round(value(variable)))]
