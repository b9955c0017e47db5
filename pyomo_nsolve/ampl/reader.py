"""An `.nl` file as a `Model`, and a solution in terms of the file's own rows and columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from pyomo_nsolve.ampl.auxiliaries import Auxiliaries, without_edges
from pyomo_nsolve.ampl.header import Header, read_header
from pyomo_nsolve.ampl.names import Names
from pyomo_nsolve.ampl.segments import Segments
from pyomo_nsolve.ampl.sources import BinarySource, Source, TextSource
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.expressions.graph import Graph
from pyomo_nsolve.expressions.products import with_balanced_products
from pyomo_nsolve.files import BYTE_ORDER_MARKS, decoded
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import NONE, Model, Objective, Sizes, Statements, Variables
from pyomo_nsolve.model.signed_zeros import with_signed_zeros

_HEADER = re.compile(rb"(?:[^\n]*\n){10}")


@dataclass(frozen=True)
class Point:
    """By the file's columns and rows."""

    values: Vector
    duals: Vector
    reduced_costs: Vector
    sense: int
    """Of the objective, or 0 without one."""


def _as_text(data: bytes) -> bytes:
    if data.startswith(BYTE_ORDER_MARKS):
        data = decoded(data).encode()
    return data if b"\n" in data else data.replace(b"\r", b"\n")


def _spread(entries: dict[int, float], size: int, default: float) -> Vector:
    values = np.full(size, default)
    values[list(entries)] = list(entries.values())
    return values


def _pruned(graph: Graph, outputs: Indices) -> tuple[Graph, Mask]:
    """Without what no output needs, such as a free row or an unused definition; and the rest."""
    needed = graph.uses > 0
    needed[outputs] = True
    if needed[graph.counts > 0].all():
        return graph, needed
    needed[:] = False
    needed[outputs] = True
    for layer in graph.layers:
        needed[graph.children[graph.edges_of(layer[needed[layer]])]] = True
    return without_edges(graph, ~needed.repeat(graph.counts)), needed


class NLFile:
    """Reads the header at once, and the rest in `read`."""

    def __init__(self, path: Path) -> None:
        self.path, data = path, path.read_bytes()
        binary = _HEADER.match(data) if data[:1] in b"bBzZ" else None
        text = TextSource(binary[0] if binary else _as_text(data))
        self._source: Source = text
        self._is_from_pyomo = b"# problem" in _as_text(data[:1000]).partition(b"\n")[0]
        """So its first line says. AMPL's does too, but AMPL pairs no free variable."""
        try:
            self.header: Header = read_header(text, len(data))
            if binary:
                order, is_short = self.header.byte_order, self.header.form == "z"
                self._source = BinarySource(data, binary.end(), order, is_short)
        except (ValueError, EOFError) as error:
            raise self._unreadable(error) from None
        self.names = Names(path, self.header)

    def _unreadable(self, error: Exception) -> ModelError:
        reason = str(error) or "the file ends too soon. It may have been cut short"
        return ModelError(f"{self.path}, {self._source.where()}: {reason}.")

    def read(
        self, check_time: Callable[[], None], objective: int | None = 0, relax: bool = False
    ) -> Model:
        """With this one of the file's objectives, if it has any. `relax` drops integrality."""
        segments = Segments(self._source, self.header, self.names)
        try:
            segments.read(check_time)
        except ModelError:
            raise
        except (ValueError, EOFError) as error:
            raise self._unreadable(error) from None
        self._lower, self._upper = segments.bounds("b")
        self._start = _spread(segments.start, self.header.variables, np.nan)
        if not relax:
            self._refuse_integers()
        goal = None
        if objective is not None and self.header.objectives:
            sense, name = 1 - 2 * segments.maximises[objective], self.names.objective(objective)
            goal = Objective(segments.node("OG", objective), sense, name)
        with np.errstate(all="ignore"):
            self._model = self._assemble(segments, goal, objective or 0)
        return self._model

    def _refuse_integers(self) -> None:
        integers = np.fromiter(chain.from_iterable(self.header.integers), np.intp)
        level = self._lower[integers]
        integers = integers[(level != self._upper[integers]) | (level != np.round(level))]
        if len(integers):
            raise ModelError(
                f"Var {listed(integers, self.names.variable)} must be whole, and nsolve solves "
                "continuous models. Fix such variables, or drop their integrality with relax=1."
            )

    def _assemble(self, segments: Segments, objective: Objective | None, number: int) -> Model:
        count, goal = self.header.rows, np.array([objective.node] if objective else [], np.intp)
        nodes = np.array([segments.node("CJ", i) for i in range(count)], np.intp)
        graph, (lower, upper) = segments.builder.graph(), segments.bounds("r")
        graph = with_balanced_products(graph, np.append(nodes, goal))
        k = np.fromiter(segments.complements, np.intp)
        sides, paired = np.array(list(segments.complements.values()), np.intp).reshape(-1, 2).T

        # A function is auxiliary if it is a free variable that nothing else has as its node.
        is_free = np.zeros(graph.size, bool)
        is_free[: len(self._lower)] = np.isinf(self._lower) & np.isinf(self._upper)
        claims = np.bincount(np.concatenate([nodes, paired, goal]), minlength=graph.size)
        condition_at = np.full(graph.size, NONE)
        condition_at[nodes[k]] = k
        wanted = is_free & (claims == 1) & (condition_at != NONE)
        self._auxiliaries = found = Auxiliaries.among(wanted, graph, nodes, lower, upper)
        self._users = condition_at[found.columns]
        self._is_folded = np.isin(np.arange(count), self._users)
        graph, nodes[self._users] = found.solved_for(graph), found.nodes
        self._start_slacks(graph, nodes, lower, upper, paired[claims[paired] == 1])

        body, force, partner = nodes.copy(), np.full(count, NONE), np.full(count, NONE)
        lower[k], upper[k] = self._ranges(k, sides, paired)
        body[k[sides > 0]], force[k[sides > 0]] = paired[sides > 0], nodes[k[sides > 0]]
        partner[k[sides == 0]] = paired[sides == 0]
        is_kept = np.isfinite(lower) | np.isfinite(upper)
        is_kept[found.rows] = False
        self._rows = rows = np.flatnonzero(is_kept)
        graph, occurs = _pruned(graph, np.concatenate([nodes[rows], body[rows], goal]))
        self._columns = columns = np.flatnonzero(occurs[: len(self._lower)])
        partner[~occurs[partner]] = NONE
        sizes, (of_variables, of_rows, of_goals, _) = None, segments.factors
        if any(segments.factors):
            factors = [of_rows.get(i, 0.0) for i in range(count)] + [
                of_goals.get(number, 0.0)
            ] * len(goal)
            own = columns, np.array([of_variables.get(j, 0.0) for j in columns.tolist()])
            sizes = Sizes.given(graph.size, own, (np.append(nodes, goal), np.array(factors)))
        return Model(
            self.path.stem,
            graph,
            graph.offsets.copy(),
            Variables(
                columns,
                self._lower[columns],
                self._upper[columns],
                self._start[columns],
                np.zeros(len(columns), bool),
                lambda j: self.names.variable(int(columns[j])),
            ),
            Statements(
                body[rows],
                lower[rows],
                upper[rows],
                force[rows],
                np.ones(len(rows)),
                np.zeros(len(rows)),
                partner[rows],
                lambda i: self._row_name(int(rows[i])),
            ),
            objective,
            has_conditions=len(k) > 0,
            duals=_spread(segments.duals, count, 0.0)[rows] if segments.duals else None,
            sizes=sizes,
        )

    def _row_name(self, row: int) -> str:
        """Pyomo's condition 'market' has its function in the row 'market.c'."""
        name = self.names.row(row)
        return name.removesuffix(".c") if self._is_folded[row] else name

    def _ranges(self, rows: Indices, sides: Indices, paired: Indices) -> tuple[Vector, Vector]:
        """Of the conditions' variables. Beside a free variable, the function is an equation."""
        lower = np.where(sides & 1, self._lower[paired], -np.inf)
        upper = np.where(sides & 2, self._upper[paired], np.inf)
        if (lost := (sides == 0) & self._is_folded[rows] & self._is_from_pyomo).any():
            raise ModelError(
                f"Condition {listed(rows[lost], self._row_name)} has no bounds: Pyomo loses the "
                "range of a condition when it writes an .nl file. Solve the Pyomo model with "
                "SolverFactory('nsolve'), or with `nsolve model.py`."
            )
        if (wrong := np.isfinite(lower) + 2 * np.isfinite(upper) != sides).any():
            i = int(wrong.argmax())
            raise ModelError(
                f"Condition '{self._row_name(rows[i])}' refers to a bound that its variable "
                f"'{self.names.variable(paired[i])}' does not have. {self.path} is corrupt."
            )
        return np.where(sides, lower, 0.0), np.where(sides, upper, 0.0)

    def _start_slacks(
        self, graph: Graph, nodes: Indices, lower: Vector, upper: Vector, paired: Indices
    ) -> None:
        """A paired variable without a start, if it names an expression, starts at its value."""
        wanted = np.zeros(graph.size, bool)
        wanted[paired] = np.isnan(self._start[paired])
        found = Auxiliaries.among(wanted, graph, nodes, lower, upper)
        if len(found.columns):
            graph = found.solved_for(graph)
            self._start[found.columns] = _evaluated(graph, self._given())[found.nodes]

    def _given(self) -> Vector:
        return np.clip(np.nan_to_num(self._start), self._lower, self._upper)

    def point(self, values: Vector, duals: Vector, reduced_costs: Vector) -> Point:
        """From the model's variables and statements. A variable in no row keeps its start."""
        found = self._auxiliaries
        x, y, z = self._given(), np.zeros(self.header.rows), np.zeros(self.header.variables)
        duals = with_signed_zeros(self._model, duals + 0.0)
        x[self._columns], y[self._rows], z[self._columns] = values, duals, reduced_costs
        if len(found.columns):
            x[found.columns] = _evaluated(self._model.graph, x)[found.nodes]
            y[found.rows] = 0.0 - y[self._users] / found.weights
        goal = self._model.objective
        return Point(x + 0.0, y, z + 0.0, goal.sense if goal else 0)


def _evaluated(graph: Graph, x: Vector) -> Vector:
    return graph.evaluate(np.append(x, graph.offsets[len(x) :]))
