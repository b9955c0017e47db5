"""Independent and triangular blocks, solved apart.

Blocks solved together share each whole-array step, which is fastest, so a problem is split only
when that has failed: one hard block then no longer holds back the rest. The blocks are halved
again and again, and a half that one method can solve whole is not split further.
"""

from collections.abc import Callable

from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.transforms.presolve import triangular_blocks
from pyomo_nsolve.transforms.stage import Stage

Solver = Callable[[Stage, bool], Vector | None]
"""Solves a stage, with every means if the flag is set and otherwise with a quick one."""


def by_blocks(solve: Solver) -> Method:
    def steps(problem: MCP, point: Point) -> Steps:
        block = triangular_blocks(problem.jacobian(point.x))
        count, whole = int(block.max()) + 1, Stage(problem, point)
        waiting = [(count // 2, count), (0, count // 2)] if count > 1 else []
        while waiting:
            first, end = waiting.pop()
            part = whole.restricted(point, (first <= block) & (block < end))
            single = end - first == 1
            if (x := solve(part, single)) is not None:
                point = problem.at(x)
                yield Step(point, f"blocks {first + 1} to {end} of {count}")
            elif single:
                break
            else:
                waiting += [((first + end) // 2, end), (first, (first + end) // 2)]
        return Stop.STALLED

    return Method("blocks", steps, patience=10**9, iterations=10**9)
