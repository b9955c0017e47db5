"""The ways in which a witness can move while its active rows keep holding."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_nsolve.expressions.graph import LINEAR, SUM
from pyomo_nsolve.first_order.conditions import NO_TERMS, SHIFT, Conditions
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, finite_or_zero, is_finite, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.transforms.kinks import argument, nodes_with
from pyomo_nsolve.verdict.checker import THETA, Checker, Witness
from pyomo_nsolve.verdict.faint import HIDDEN, shares
from pyomo_nsolve.verdict.finder import Finder

MOVES = 1e-4
"""The least relative motion of a slide. Rows that determine their point leave less."""

ORDER = 0.05
"""A faint term emerges if its share grows at this rate, beside that of the fastest variable."""

STEEP = 30.0
"""No polynomial that people write has a term that emerges at a higher rate."""

SHORT = 1e-7
"""A relative step whose square is below rounding."""

SHRINKS = 0.2
"""Beside the fastest value. Its fifth root has this rate."""

MINOR = 1e-3
"""Of a row's terms. A value that has run away dwarfs whatever stood still, in every row."""

FAR_OUT = 1e4
"""The least change of size by which a square can make a term faint, or nearly."""


def weighs(at: Conditions) -> Mask:
    """The variables that count in some row."""
    return np.abs(at.x) > HIDDEN * at.reach


def off_far_bounds(at: Conditions) -> Conditions:
    """With the variables freed that rest, without force, on the bound further from 0."""
    k, (x, free) = len(at.lower), at.active_set
    is_far = np.where(x[:k] > 0, x[:k] > at.lower, (x[:k] < 0) & (x[:k] < at.upper))
    freed = np.flatnonzero(is_far & ~free[:k] & (np.abs(at.f) <= THETA * at.terms)[:k])
    return at.with_active_set(x, free | np.isin(np.arange(len(x)), freed)) if len(freed) else at


def slider(at: Conditions, shift: float = SHIFT) -> Callable[[Vector], Vector]:
    """From relative moves to the part of them that keeps the active rows as they are."""
    own = at.in_own_sizes()
    solve = own.factor(shift)

    def slide(rates: Vector) -> Vector:
        step = rates * np.where(at.x != 0, at.x, own.size) * own.free
        for accuracy in 0.0, MOVES, MOVES:
            if largest(step / own.size) > MOVES:
                step = step - solve(own.times(step), accuracy)
        if not is_finite(step):
            raise SingularMatrix
        fastest = largest(rates := step / own.size)
        return step * (np.abs(rates) > MOVES * min(fastest, 1.0)) * (fastest > MOVES)

    return slide


def _faint_variables(finder: Finder, count: int, faint: Mask | None) -> tuple[Mask, Mask]:
    """Those that are faint terms of a sum; and of these, the ones that nothing could blow up.

    They enter no operator but a square, and the sums in which they count lead to none.
    """
    is_faint, is_tame = np.zeros((2, count), bool)
    if isinstance(finder.checker, Checker) and faint is not None:
        function = finder.checker.system.function
        graph, is_mild = function.graph, function.node_degree <= LINEAR
        is_mild[graph.codes == SUM] = True
        in_sums, faint = (graph.codes == SUM)[graph.parents], faint[: len(graph.children)]
        links = in_sums & ~faint & function.live
        ends = graph.parents[links], graph.children[links]
        joined = coo_array((np.ones(len(ends[0])), ends), (graph.size, graph.size))
        group, is_wild = connected_components(joined, directed=False)[1], ~is_mild
        is_mild[nodes_with(graph, "square")] = True
        is_wild[graph.children[~is_mild[graph.parents]]] = True
        used = np.bincount(graph.children[in_sums & faint], minlength=graph.size) > 0
        tame = used & (np.bincount(group, is_wild)[group] == 0)
        is_faint[finder.places(count, used[function.variables])] = True
        is_tame[finder.places(count, tame[function.variables])] = True
    return is_faint, is_tame


def homeward(finder: Finder, at: Conditions, faint: Mask | None) -> Vector:
    """-1 for a value that has grown by many decades, and 1 for one sunk into a faint term.

    Where one grows as another sinks, both cannot shrink. One still near its start is set beside 1.
    """
    x, start, rates = finder.candidate(at.x).x, finder.task.start, np.zeros(len(at.x))
    has_moved = (start != 0) & (np.abs(np.log(np.abs(x / start))) > np.log(FAR_OUT))
    growth = np.abs(x / np.where(has_moved, start, 1.0))
    rates[finder.places(len(rates), growth > FAR_OUT)] = -1.0
    has_sunk = (growth < 1 / FAR_OUT) & (x != 0)
    if has_sunk.any() and isinstance(finder.checker, Checker) and faint is not None:
        graph = (function := finder.checker.system.function).graph
        has_sunk &= graph.below(graph.children[faint[: len(graph.children)]])[function.variables]
    rates[finder.places(len(rates), has_sunk)] = 1.0
    return rates


def moves_minor_values(at: Conditions, step: Vector, home: Vector) -> bool:
    """Whether each value that it shrinks, or that has grown, is a minor term of some row."""
    (rows, columns, slopes), is_minor = at.entries, np.zeros(len(at.x), bool)
    share = slopes * np.abs(at.x[columns]) / at.terms[rows]
    is_row = at.binding[rows] & (rows >= at.values * (len(at.x) > at.values))  # No Hessian's.
    is_minor[columns[is_row & (share > 0) & (share < MINOR)]] = True
    return bool(is_minor[: at.values][((step / at.x < -SHRINKS) | (home < 0))[: at.values]].all())


def fades_by_chance(checker: Checker, here: Witness, there: Witness, suspects: Indices) -> bool:
    """Whether these terms are small by no growth of others, as a witness `SHORT` further in shows.

    In a polynomial, a term fades for good only beside a growing one, or as the factor of one. And
    one that emerges faster than any power is passing through 0.
    """
    graph = checker.system.function.graph
    values, sizes = (finite_or_zero(b / a - 1) / SHORT for a, b in zip(here.nodes, there.nodes))
    before, after = (shares(checker, one, suspects) for one in (here, there))
    if not len(suspects := suspects[~(after > (1 + STEEP * SHORT) * before)]):
        return True
    if suspects.max() >= len(graph.children) or sizes[graph.parents[suspects]].min() < -ORDER:
        return False
    first, second = (values[argument(graph, nodes_with(graph, "product"), k)] for k in (0, 1))
    return not ((np.minimum(first, second) < -ORDER) & (np.maximum(first, second) > ORDER)).any()


def is_polynomial(checker: Checker, witness: Witness) -> bool:
    """In its variables, and in sines and cosines. Then nothing fades, overflows or has a pole."""
    function, values = checker.system.function, witness.nodes.values
    graph, is_mild = function.graph, function.graph.codes == SUM
    is_mild[nodes_with(graph, "product", "square", "sin", "cos")] = True
    by_edge, powers = is_mild[graph.parents], nodes_with(graph, "pow")
    exponents = values[argument(graph, powers, 1)]
    by_edge[graph.first[powers]] = (exponents >= 0) & (exponents % 1 == 0)
    by_edge[graph.first[nodes_with(graph, "division")]] = True
    return bool(by_edge[function.live].all())


def inward(
    finder: Finder,
    at: Conditions,
    faint: Mask | None = None,
    shift: float = SHIFT,
    is_swollen: bool = True,
    home: Vector | float = 0.0,
) -> Iterator[Vector]:
    """Of the values that weigh in no row, of the others in two ways, and of swollen multipliers.

    A variable that is itself a faint term moves only if the others make it.
    """
    is_value, counts = np.arange(len(at.x)) < at.values, weighs(at)
    if ((is_idle := at.free & (np.abs(at.x) > NO_TERMS**0.9) & ~counts) & is_value).any():
        yield -at.x * (is_idle & is_value)
    is_faint, is_tame = _faint_variables(finder, len(at.x), faint)
    if not (leads := at.free & counts & ~is_faint).any():
        return
    slack = finder.checker.opaque
    held = at.with_active_set(at.x, at.free & ~is_idle & ~is_tame)
    slide = slider(held, max(shift, 1e2 * slack) if slack > THETA else shift)
    for lead in -1.0 * (leads & is_value), home * held.free * counts:
        rates = finite_or_zero((step := slide(lead) if lead.any() else lead) / at.x)
        # To raise dust alone is no way in: some value that has not sunk must move with it.
        if largest(rates * lead) > MOVES and rates[leads & is_value & (lead <= 0)].any():
            yield step / largest(rates[is_value])
            if rates @ lead < 0:  # The projection is oblique, and can turn the lead round.
                yield -step / largest(rates[is_value])
    if not (is_swollen and (leads & ~is_value).any()):
        return
    if (step := slide(-1.0 * (leads & ~is_value)))[~is_value].any():
        rates = finite_or_zero(step / at.x)
        if (fastest := -rates[leads & is_value].min(initial=0.0)) > MOVES:
            yield step / fastest
        yield step * ~is_value
