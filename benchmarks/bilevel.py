"""Libraries of bilevel programs: python -m benchmarks.bilevel FOLDER [NAME ...]

Each JSON file in FOLDER maps names to problems, such as those of BASBLib and BOLIB. A problem has
`x` and `y` (lists of bounds), `leader` and `follower` (costs), `leader_rows` and `follower_rows`
(relations), `start`, and `best` (a number, "infeasible" or null) with its precision `digits`.
Formulas are Python in x[1], y[1] and so on. They are run as code, so use files that you trust.
"""

import argparse
import json
import logging
import math
import statistics
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_nsolve

from .judge import violation

FUNCTIONS = "exp", "log", "sqrt", "sin", "cos"


def build(problem: dict[str, Any]) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.follower = pyo.Block()
    m.x, m.follower.y = (pyo.Var(pyo.RangeSet(len(problem[v]))) for v in "xy")
    variables = [*m.x.values(), *m.follower.y.values()]
    for k, (variable, bounds) in enumerate(zip(variables, problem["x"] + problem["y"])):
        variable.bounds = bounds
        variable.set_value(problem["start"][k] if problem["start"] else None, True)
    names = {f: getattr(pyo, f) for f in FUNCTIONS} | {"x": m.x, "y": m.follower.y, "pi": math.pi}
    for who, block in {"leader": m, "follower": m.follower}.items():
        block.cost = pyo.Objective(expr=eval(problem[who], names))
        rows = [eval(row, names) for row in problem[f"{who}_rows"]]
        block.rows = pyo.Constraint(range(len(rows)), rule=dict(enumerate(rows)))
    m.follower.agent = pyomo_nsolve.Agent()
    return m


@np.errstate(all="ignore")
def regret(problem: dict[str, Any], m: pyo.ConcreteModel) -> float:
    """What SciPy's SLSQP, from 20 starts, finds that the follower could gain, beside its cost."""
    names = {f: getattr(np, f) for f in FUNCTIONS} | {"pi": math.pi}
    names["x"] = {k: np.float64(x.value or 0) for k, x in m.x.items()}
    slacks = []
    for row in problem["follower_rows"]:
        for relation, sign in (">=", ""), ("<=", "-"), ("==", ""), ("==", "-"):
            slacks += [f"{sign}(({row.replace(relation, ') - (')}))"] * (relation in row)
    code = compile(f"[{problem['follower']}, {', '.join([*slacks, '1.0'])}]", "problem", "eval")

    def levels(y: np.ndarray) -> np.ndarray:
        return np.array(eval(code, names | {"y": dict(enumerate(y, 1))}), float)

    reply = np.array([y.value or 0.0 for y in m.follower.y.values()])
    starts = reply + (1 + abs(reply)) * np.random.default_rng(0).uniform(-3, 3, (20, len(reply)))
    rows, cost = {"type": "ineq", "fun": lambda y: levels(y)[1:]}, levels(reply)[0]
    ends = (
        minimize(lambda y: levels(y)[0], y, bounds=problem["y"], constraints=rows) for y in starts
    )
    costs = [found[0] for end in ends if (found := levels(end.x))[1:].min() >= 0]
    return float(cost - np.nanmin([cost, *costs])) / max(1.0, abs(cost))


def outcome(problem: dict[str, Any], options: dict[str, Any]) -> tuple[list[str], float]:
    """What is true of the answer, and the processor seconds that it took."""
    m, best, began = build(problem), problem["best"], time.process_time()
    found = pyo.SolverFactory("nsolve").solve(m, options=options).solver
    seconds = time.process_time() - began
    if found.termination_condition != "optimal":
        is_right = best == found.termination_condition == "infeasible"
        return ["solved", "best known"] if is_right else ["not solved"], seconds
    is_proved = "a global optimum" in found.message
    is_known = isinstance(best, int | float)
    is_best = is_known and pyo.value(m.cost) <= best + problem["digits"] * max(1, abs(best))
    if violation(m) > 1e-5 or regret(problem, m) > 1e-4 or (is_proved and is_known and not is_best):
        return ["false success"], seconds
    return ["solved"] + ["best known"] * is_best + ["proved"] * is_proved, seconds


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.bilevel", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="run only these problems")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for each")
    arguments = parser.parse_args()
    problems = [
        (name, problem)
        for path in sorted(arguments.folder.glob("*.json"))
        for name, problem in json.loads(path.read_bytes()).items()
        if name in arguments.names or not arguments.names
    ]
    if not problems:
        parser.error(f"no JSON file in {arguments.folder} has such a problem")
    logging.disable(logging.ERROR)
    options = {"method": arguments.method, "time_limit": arguments.time_limit}
    counts, times = Counter({"problems": len(problems), "false success": 0}), []
    for name, problem in problems:
        facts, seconds = outcome(problem, options)
        print(f"{name:<32}{seconds:8.2f} s  {', '.join(facts)}", flush=True)
        counts.update(facts)
        times.append(seconds)
    print(*(f"{fact}: {count}," for fact, count in counts.items()), end=" ")
    print(f"median {statistics.median(times):.2f} s")


if __name__ == "__main__":
    main()
