"""Writes a pickle into this folder. Run it with a released nsolve, and name the release."""

import pickle
import sys
from pathlib import Path

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from pyomo.version import version

import pyomo_nsolve


def duopoly():
    """Each firm makes (10 - cost) / 3."""
    m = pyo.ConcreteModel()
    m.cost = pyo.Param(initialize=1, mutable=True)
    m.q = pyo.Var(range(2), bounds=(0, None))
    m.firm = pyo.Block(range(2))
    for i, firm in m.firm.items():
        margin = 10 - m.q[0] - m.q[1] - m.cost
        firm.profit = pyo.Objective(expr=margin * m.q[i], sense=pyo.maximize)
        firm.agent = pyomo_nsolve.Agent(controls=m.q[i])
    return m


def roads():
    """Four trips split 3 to 1 between roads whose times are q and 2 + q."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(2), bounds=(0, None))
    m.trips = pyo.Constraint(expr=m.q[0] + m.q[1] == 4)
    pairs = [(m.q[0], m.q[0]), (m.q[1], 2 + m.q[1])]
    m.wardrop = pyomo_nsolve.VariationalInequality(expr=pairs, constraints=m.trips)
    return m


def leader():
    """Solved, and holding its results with their certificate."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(2), bounds=(0, None))
    m.reply = Complementarity(expr=complements(m.q[1] >= 0, m.q[0] + 2 * m.q[1] >= 8))
    m.profit = pyo.Objective(expr=(8 - m.q[0] - m.q[1]) * m.q[0], sense=pyo.maximize)
    m.results = pyo.SolverFactory("nsolve").solve(m)
    return m


if __name__ == "__main__":
    stored = {"duopoly": duopoly(), "roads": roads(), "leader": leader()}
    stored["solver"] = pyo.SolverFactory("nsolve", options={"method": "interior"})
    stored["sweep"] = pyomo_nsolve.sweep(duopoly(), {"cost": [1, 4]})
    name = f"nsolve-{sys.argv[1]}-pyomo-{version}.pickle"
    (Path(__file__).parent / name).write_bytes(pickle.dumps(stored, protocol=4))
