"""Wardrop's equilibrium on real road networks, beside IPOPT on Beckmann's convex program.

The files are those of Transportation Networks for Research, in its TNTP format.
"""

import argparse
import logging
import re
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from . import routes
from .isolation import Trial, trial
from .page import hardware, rewrite, table


def _read(stem: Path) -> tuple[int, list[list[float]], dict[int, dict[int, float]]]:
    """The first node that traffic may pass through, the links, and the trips by origin."""
    net, demand = (Path(f"{stem}_{part}.tntp").read_text("utf-8") for part in ("net", "trips"))
    lines = re.findall(r"(?m)^\s*(\d[^;\n]*)", net)
    trips = {}
    for origin, block in re.findall(r"Origin\s+(\d+)([^O]*)", demand):
        cells = re.findall(r"(\d+)\s*:\s*([^;\s]+)", block)
        trips[int(origin)] = {int(n): float(q) for n, q in cells if float(q) and n != origin}
    through = int(re.findall(r"FIRST THRU NODE>\s*(\d+)", net)[0])
    return through, [list(map(float, line.split()[:7])) for line in lines], trips


def network(stem: Path, as_program: bool = False) -> pyo.ConcreteModel:
    """With a flow for each origin on each link that it can reach."""
    through, links, trips = _read(stem)
    ends, usable = [(int(link[0]), int(link[1])) for link in links], []
    for o, wanted in trips.items():
        allowed = [
            a
            for a, (i, j) in enumerate(ends)
            if wanted and (i == o or i >= through) and j != o and (j >= through or j in wanted)
        ]
        reached = nx.descendants(nx.DiGraph([(o, o), *(ends[a] for a in allowed)]), o) | {o}
        usable += [(o, a) for a in allowed if ends[a][0] in reached]
    m = pyo.ConcreteModel(stem.name)
    m.x = pyo.Var(usable, bounds=(0, None), initialize=0)
    arriving, on_link = defaultdict(list), defaultdict(list)
    for (o, a), x in m.x.items():
        on_link[a].append(x)
        arriving[o, ends[a][1]].append(x)
        if ends[a][0] != o:
            arriving[o, ends[a][0]].append(-x)
    m.flow = pyo.Var(list(on_link), bounds=(0, None), initialize=0)
    m.total = pyo.Constraint(list(on_link), rule=lambda m, a: m.flow[a] == sum(on_link[a]))

    def congestion(a: int) -> Any:
        capacity, _, free, b, power = links[a][2:]
        return free * b * (m.flow[a] / capacity) ** power if free * b else 0

    def served(m: Any, o: int, n: int) -> Any:
        return sum(arriving[o, n]) >= trips[o].get(n, 0)

    if as_program:
        m.served = pyo.Constraint(list(arriving), rule=served)
        areas = (m.flow[a] * (links[a][4] + congestion(a) / (links[a][6] + 1)) for a in on_link)
        m.beckmann = pyo.Objective(expr=sum(areas))
        return m
    m.time = pyo.Var(list(arriving), initialize=0)
    m.delay = pyo.Expression(list(on_link), rule=lambda m, a: links[a][4] + congestion(a))

    def route(m: Any, o: int, a: int) -> Any:
        before = 0 if ends[a][0] == o else m.time[o, ends[a][0]]
        return complements(m.x[o, a] >= 0, before + m.delay[a] >= m.time[o, ends[a][1]])

    m.route = Complementarity(usable, rule=route)
    m.served = Complementarity(
        list(arriving), rule=lambda m, *k: complements(m.time[k] >= 0, served(m, *k))
    )
    return m


def _ipopt(executable: str, limit: float, model: pyo.ConcreteModel) -> dict[str, Any]:
    solver = pyo.SolverFactory("ipopt", executable=executable)
    results = solver.solve(model, options={"max_wall_time": limit})
    return {"claimed": pyo.check_optimal_termination(results)}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.networks", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cities", nargs="+", help="as in the names of the files: Anaheim")
    parser.add_argument("--executable", default="ipopt", help="IPOPT's, for Pyomo")
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each solve")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    limit, rows = arguments.time_limit, []

    def cost(found: Trial | None) -> str:
        return f"{found.seconds:.3g}" if found and found.claimed else "not solved"

    for city in arguments.cities:
        build, peer = partial(network, arguments.folder / city), arguments.executable
        ours = trial(build, routes.nsolve, limit)
        theirs = trial(partial(build, True), partial(_ipopt, peer, limit), 2 * limit)
        rows.append([city, f"{ours.variables:,}" if ours else "", cost(ours), cost(theirs)])
    text = table(["Network", "Variables", "nsolve, s", "IPOPT, s"], rows)
    print(text := f"{text}\n\nEach solver had {limit:g} s. {hardware()}")
    rewrite(Path(__file__).parents[1] / "docs" / "benchmarks.md", "networks", text)


if __name__ == "__main__":
    main()
