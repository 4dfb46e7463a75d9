"""Converts a Pyomo model to the matrix that HiGHS takes."""

from typing import Any

import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from theatreplan.optimizer.model.matrix import Matrix


class StandardForm:
    """The matrix of a linear Pyomo model, with the position of each variable and constraint in it."""

    def __init__(self, model: Any) -> None:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        side = np.array([row.bound_type for row in form.rows])  # −1 for ≥, 0 for =, 1 for ≤
        rhs = np.array(form.rhs, dtype=float)
        bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
        rows = form.A.tocsr()
        self.matrix = Matrix(
            cost=form.c.toarray()[0],
            lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
            upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
            integer=np.array([variable.is_integer() for variable in form.columns]),
            row_lower=np.where(side <= 0, rhs, -np.inf),
            row_upper=np.where(side >= 0, rhs, np.inf),
            starts=rows.indptr.astype(np.int32),
            columns=rows.indices.astype(np.int32),
            values=rows.data,
        )
        self._columns = {id(variable): index for index, variable in enumerate(form.columns)}
        self._rows = {id(row.constraint): index for index, row in enumerate(form.rows)}

    def column(self, variable: Any) -> int:
        """Return the column of a Pyomo variable."""
        return self._columns[id(variable)]

    def row(self, constraint: Any) -> int:
        """Return the row of a Pyomo constraint."""
        return self._rows[id(constraint)]
