"""The corrected model in its plain form, y[group, session], which the stock solvers are handed whole."""

from collections import defaultdict
from collections.abc import Callable

from pyomo.core import NonNegativeIntegers, quicksum

from theatreplan.optimizer.model.goal_program import Expression, GoalProgram
from theatreplan.optimizer.model.groups import Place, Terms
from theatreplan.optimizer.model.objective import SENSE
from theatreplan.optimizer.model.resources import Resource
from theatreplan.optimizer.problem import Goal


class PlainProgram(GoalProgram):
    """Coverage, deviations and the chord are the product's own. Only the variables differ."""

    def assignment(self) -> None:
        grouping = self.grouping
        limits = {
            (index, session): min(len(group.cases), grouping.sessions[session].free // group.shape.slots)
            for index, group in enumerate(grouping.groups)
            for day in group.days
            for session in grouping.sessions_for(group.shape)[day]
        }
        self.y = self.variables("y", limits, NonNegativeIntegers)
        operated, seated = defaultdict(list), defaultdict(list)
        for (index, session), variable in self.y.items():
            operated[index, self.problem.sessions[session].day].append(variable)
            seated[grouping.groups[index].shape, session].append(variable)
        self.operated = {key: quicksum(terms) for key, terms in operated.items()}
        self.seated = {key: quicksum(terms) for key, terms in seated.items()}

    def loads(self, name: str, resources: list[Resource], terms: Terms[Expression]) -> dict[int, Expression]:
        loads = {at: quicksum(use * it for it, use in its) for at, its in terms.items()}
        for at, load in loads.items():
            self.model.rules.add(load <= resources[at].free)
        return loads

    def define(self, goal: Goal, total: Expression, divisor: float) -> None:
        """An inequality, so that CP-SAT may round a value to its grid."""
        self.model.rules.add(SENSE[goal] * ((divisor or 1) * self.model.value[goal] - total) >= 0)

    def places(self, value: Callable[[Expression], float]) -> list[Place]:
        return [place for place, variable in self.y.items() for _ in range(round(value(variable)))]
