"""States a problem with linear costs, rules and peaks as a mixed-integer linear program."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from .._base.arrays import Array
from .._base.indices import holds_at
from .._decisions import Exclusive, Levels, Peak, Switch
from .arguments import Stated
from .layout import Layout
from .sparse import Sparse, with_slacks


class IntegerProgram:
    """It starts from the relaxed problem, and grows by variables and rows."""

    def __init__(self, prices: Array, A: Any, lower: Array, upper: Array, inputs: Any) -> None:
        self._inputs, self._entries, self._bounds = inputs, list[Any](), list[Any]()
        self._columns = [np.stack(np.broadcast_arrays(prices, -np.inf, np.inf, 0))]
        self._width, self._height = len(prices), 0
        self.add_matrix(A, lower, upper)

    @property
    def prices(self) -> Array:
        return np.concatenate([columns[0] for columns in self._columns])

    def add_variables(self, shape: Any, price: Any = 0, lower: Any = 0, upper: Any = 1, whole: bool = True) -> Any:
        """Returns their indices."""
        indices = self._width + np.arange(np.prod(shape)).reshape(shape)
        self._columns.append(np.stack(np.broadcast_arrays(indices, price, lower, upper, whole)[1:]).reshape(4, -1))
        self._width += indices.size
        return indices

    def add_rows(self, terms: list[tuple[Any, Any]], lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """A term is a variable for each row, or -1 for none, and its coefficients."""
        count = len(terms[0][0])
        for variables, coefficients in terms:
            rows = np.flatnonzero(variables >= 0)
            self._entries.append((np.broadcast_to(coefficients, count)[rows], self._height + rows, variables[rows]))
        self._finish_rows(count, lower, upper)

    def add_matrix(self, A: Any, lower: Any, upper: Any) -> None:
        """Rows over the first variables."""
        A = sp.coo_matrix(A)
        self._entries.append((A.data, self._height + A.row, A.col))
        self._finish_rows(A.shape[0], lower, upper)

    def solve(self, scale: float, options: Any) -> Any:
        """As `milp`, with the prices scaled."""
        prices, lower, upper, whole = np.hstack(self._columns)
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        A = sp.csc_matrix((values, (rows, columns)), (self._height, self._width))
        limits = LinearConstraint(A, *np.hstack(self._bounds))
        return milp(scale * prices, integrality=whole, bounds=Bounds(lower, upper), constraints=limits, options=options)

    def inputs_in(self, solution: Array) -> Array:
        """(N, nu)."""
        u: Array = solution[self._inputs]
        return u

    def _finish_rows(self, count: int, lower: Any, upper: Any) -> None:
        self._bounds.append([np.broadcast_to(lower, count), np.broadcast_to(upper, count)])
        self._height += count


def integer_program(stated: Stated, layout: Layout, x0: Array) -> IntegerProgram | None:
    """For a problem with no weights. None if a limit has one all the same."""
    (N, nx, nu), sparse = layout.sizes, Sparse(stated, layout)
    prices = np.concatenate([np.zeros(nx), sparse.flat(stated["q"]), sparse.flat(stated["r"])])
    P, prices, *limits = with_slacks(sp.csr_matrix((len(prices), len(prices))), prices, *sparse.limits(x0))
    if P.count_nonzero():
        return None
    u = (N + 1) * nx + np.arange(N * nu).reshape(N, nu)
    program = IntegerProgram(prices, limits[0], limits[1], limits[2], u)
    for peak in (cost for cost in stated["costs"] if isinstance(cost, Peak)):
        (top,), values = program.add_variables(1, peak.price, peak.floor, np.inf, False), sparse.values_of(peak)
        values.resize(values.shape[0], top)
        program.add_matrix(sp.hstack([values, sp.csr_matrix(np.full((values.shape[0], 1), -1.0))]), -np.inf, 0)
    for rule in layout.rules.listed:
        held = np.broadcast_to(holds_at(rule.stages, N), N)
        inputs, least, most = (np.broadcast_to(part, (N, nu))[held] for part in (u, stated["u_min"], stated["u_max"]))
        if isinstance(rule, Switch):
            _add_switch(program, rule, inputs[:, rule.input], most[:, rule.input], stated["runs"][rule.input])
            continue
        options = np.ravel(rule.values if isinstance(rule, Levels) else rule.inputs)
        chosen = program.add_variables((len(options), len(inputs)))
        program.add_rows([(z, 1) for z in chosen], 1, 1)
        if isinstance(rule, Levels):
            program.add_rows([(inputs[:, rule.input], -1), *zip(chosen, options, strict=True)], 0, 0)
        for z, j in zip(chosen, options, strict=True) if isinstance(rule, Exclusive) else ():
            _add_range(program, inputs[:, j], z, least[:, j], most[:, j])
    return program


def _add_range(program: IntegerProgram, u: Any, z: Any, least: Any, most: Any) -> None:
    """u is zero where z is, and otherwise in this range."""
    program.add_rows([(u, 1), (z, -least)], lower=0)
    program.add_rows([(u, 1), (z, -most)], upper=0)


def _add_switch(program: IntegerProgram, rule: Switch, u: Any, most: Any, run: int) -> None:
    """The rows on run times are their convex hull: it is on after any recent start, and was off before it."""
    k, was_on = np.arange(len(u)), run > 0
    must_stay = k < (rule.min_on - run if was_on else rule.min_off + run)
    on = program.add_variables(len(u), 0, must_stay & was_on, (most != 0) & ~(must_stay & (not was_on)))
    _add_range(program, u, on, most if rule.minimum is None else rule.minimum, most)
    if rule.min_on == rule.min_off == 1 and not rule.start_cost:
        return
    starts = program.add_variables(len(u), rule.start_cost, whole=False)

    def before(variables: Any, steps: int) -> Any:
        return np.where(k >= steps, variables[(k - steps).clip(0)], -1)

    def recent_starts(steps: int) -> list[tuple[Any, int]]:
        return [(before(starts, i), 1) for i in range(min(steps, len(u)))]

    program.add_rows([(on, 1), (before(on, 1), -1), (starts, -1)], upper=was_on & (k == 0))
    program.add_rows([*recent_starts(rule.min_on), (on, -1)], upper=0)
    program.add_rows(
        [*recent_starts(rule.min_off), (before(on, rule.min_off), 1)], upper=~(was_on & (k < rule.min_off))
    )
