"""Registers the solver with both of Pyomo's factories, and its transformation.

This runs whenever `pyomo.environ` is imported, so it loads the solver itself, and SciPy with it,
only when a factory is first asked for nsolve.
"""

from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.core import TransformationFactory
from pyomo.opt import SolverFactory

from pyomo_nsolve.frontend.economy.transformation import EconomyTransformation
from pyomo_nsolve.frontend.games.transformation import KKTTransformation
from pyomo_nsolve.frontend.plugin.legacy import LegacySolver, PersistentLegacySolver
from pyomo_nsolve.frontend.plugin.solver import PersistentSolver, Solver


def register() -> None:
    solvers: list[tuple[str, Any, Any, str]] = [
        ("nsolve", Solver, LegacySolver, "Solver for complementarity problems and equilibria"),
        ("nsolve_persistent", PersistentSolver, PersistentLegacySolver, "nsolve, for re-solves"),
    ]
    for name, new, legacy, doc in solvers:
        NewSolverFactory.register(name, doc=doc)(new)
        # This replaces Pyomo's generic wrapper, which loses solutions that have no objective.
        SolverFactory.register(name, doc=doc)(legacy)
    doc = "Replace agents and variational inequalities by their first-order conditions"
    TransformationFactory.register("nsolve.kkt", doc=doc)(KKTTransformation)
    doc = "Replace sectors and consumers by their equilibrium conditions"
    TransformationFactory.register("nsolve.economy", doc=doc)(EconomyTransformation)
