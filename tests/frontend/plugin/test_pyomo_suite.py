"""Pyomo's own tests of a solver interface, run against nsolve."""

import warnings

import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_nsolve  # noqa: F401

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    from pyomo.contrib.solver.tests.solvers import test_solvers as theirs

SKIPPED = {
    "test_domain_with_integers": "nsolve has no integer variables",
    "test_with_gdp": "nsolve has no integer variables",
    "test_node_limit": "nsolve does not branch",
    "test_sos": "nsolve has no special ordered sets",
    "test_presolve_with_zero_coef": "it sets options of Pyomo's .nl writer, which is not used",
    "test_trivial_constraints": "it wants an exception from a failed solve that was told not "
    "to raise one; nsolve returns its result and leaves the values alone",
}


def plain_tests():
    """Pyomo generates a copy of each test for every solver it knows; this finds the originals."""
    for case in (
        theirs.TestDualSignConvention,
        theirs.TestSolvers,
        theirs.TestLegacySolverInterface,
    ):
        plain = {test.place_as for test in vars(case).values() if hasattr(test, "place_as")}
        for test in sorted(plain, key=lambda test: test.__name__):
            reason = SKIPPED.get(test.__name__)
            marks = [pytest.mark.skip(reason=reason)] if reason else []
            yield pytest.param(case, test, id=f"{case.__name__}.{test.__name__}", marks=marks)


@pytest.mark.parametrize("name", ["nsolve", "nsolve_persistent"])
@pytest.mark.parametrize(("case", "test"), list(plain_tests()))
def test_pyomo(case, test, name, monkeypatch):
    solver = SolverFactory.get_class(name)
    # The general tests check duals only for the solvers on this list.
    monkeypatch.setattr(theirs, "dual_solvers", [(name, solver)])
    if case is theirs.TestLegacySolverInterface:  # These ask the factory for NAME_v2.
        factory = theirs.pyo.SolverFactory
        monkeypatch.setattr(theirs.pyo, "SolverFactory", lambda _: factory(name))
    test(*[case(), name, solver, None][: test.__code__.co_argcount])


def test_their_tests_are_found():
    assert len(list(plain_tests())) >= 50
