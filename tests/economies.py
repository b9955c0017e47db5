"""A declared economy with a closed form, for the tests of economies and studies."""

import pyomo.environ as pyo

from pyomo_nsolve.economy import Consumer, Flow, Nest, Sector, Tax


def named(names):
    m = pyo.ConcreteModel()
    for name in names.split():
        m.add_component(name, pyo.Var())
    return m


def two_goods(more=lambda m: [], tax=None, **components):
    """Cobb-Douglas throughout. Without the tax, X = labour^0.4, Y = labour^0.6 and PK/PL = labour.

    It has no numeraire. `more` gives further endowments.
    """
    m = named("X Y PX PY PL PK RA")
    m.U, m.labour = pyo.Var(initialize=0), pyo.Param(initialize=1, mutable=True)
    m.rate = pyo.Param(initialize=0, mutable=True) if tax is None else tax
    for name, component in components.items():
        m.add_component(name, component)
    added = [Nest(1, [Flow(m.PL, labour), Flow(m.PK, 100 - labour)]) for labour in (40, 60)]
    m.x = Sector(level=m.X, outputs=Flow(m.PX, 100, taxes=Tax(m.rate, m.RA)), inputs=added[0])
    m.y = Sector(level=m.Y, outputs=Flow(m.PY, 100), inputs=added[1])
    owned = Flow(m.PL, 100 * m.labour), Flow(m.PK, 100), *more(m)
    m.home = Consumer(income=m.RA, demands=[Flow(m.PX, 100), Flow(m.PY, 100)], endowments=owned)
    return m
