"""The small economies for which MPSGE.jl's tests store the solutions of GAMS/MPSGE.

Each builder takes the data of one experiment. Variables have the names of the stored rows.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pyomo_nsolve.economy import Consumer, Flow, Nest, Sector, Tax


def _model(names: str) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    for name in names.split():
        m.add_component(name, pyo.Var())
    return m


def _produce(m: Any, level: Any, outputs: Any, elasticity: float, *inputs: Any) -> None:
    sector = Sector(level=level, outputs=outputs, inputs=Nest(elasticity, inputs))
    m.add_component(f"sector_{level.name}", sector)


def two_by_two(sx: float = 1, sy: float = 1, tax: float = 0) -> pyo.ConcreteModel:
    """With a tenth more labour."""
    m = _model("X Y U PX PY PU PL PK RA")
    x = Flow(m.PX, 100, taxes=Tax(tax, m.RA))
    _produce(m, m.X, x, sx, Flow(m.PL, 50), Flow(m.PK, 50))
    _produce(m, m.Y, Flow(m.PY, 50), sy, Flow(m.PL, 20), Flow(m.PK, 30))
    _produce(m, m.U, Flow(m.PU, 150), 1, Flow(m.PX, 100), Flow(m.PY, 50))
    owned = Flow(m.PL, 77), Flow(m.PK, 80)
    m.household = Consumer(income=m.RA, demands=Flow(m.PU, 150), endowments=owned)
    return m


def two_households(ta: float, tb: float) -> pyo.ConcreteModel:
    m = _model("X Y U PX PY PU PL PK RAA RAB")
    _produce(m, m.X, Flow(m.PX, 100, taxes=Tax(ta, m.RAA)), 1, Flow(m.PL, 50), Flow(m.PK, 50))
    _produce(m, m.Y, Flow(m.PY, 50, taxes=Tax(tb, m.RAB)), 1, Flow(m.PL, 20), Flow(m.PK, 30))
    _produce(m, m.U, Flow(m.PU, 150), 1, Flow(m.PX, 100), Flow(m.PY, 50))
    m.households = Consumer(
        ["a", "b"],
        income={"a": m.RAA, "b": m.RAB},
        demands=Flow(m.PU, 75),
        endowments=[Flow(m.PL, 38.5), Flow(m.PK, 40)],
    )
    return m


def reference_prices(of: str, itax: float, otax: float) -> pyo.ConcreteModel:
    """A tax in the benchmark, on an input or on the output of X."""
    m, is_input = _model("X Y U PX PY PU PL PK RA"), of == "input"
    sold, hired = (110, 50) if is_input else (100, 30)
    x = Flow(m.PX, sold, 1 if is_input else 1.2, Tax(otax, m.RA))
    _produce(
        m, m.X, x, 1, Flow(m.PL, hired, 1.2 if is_input else 1, Tax(itax, m.RA)), Flow(m.PK, 50)
    )
    _produce(m, m.Y, Flow(m.PY, 54), 1, Flow(m.PL, 24), Flow(m.PK, 30))
    _produce(m, m.U, Flow(m.PU, sold + 54), 1, Flow(m.PX, sold), Flow(m.PY, 54))
    owned = Flow(m.PL, 1.1 * (hired + 24)), Flow(m.PK, 80)
    m.household = Consumer(income=m.RA, demands=Flow(m.PU, sold + 54), endowments=owned)
    return m


def priced_demand(elasticity: float, reference: float) -> pyo.ConcreteModel:
    m = _model("X Y U PX PY PU PL PK RA")
    _produce(m, m.X, Flow(m.PX, 80), 1, Flow(m.PL, 30), Flow(m.PK, 50))
    _produce(m, m.Y, Flow(m.PY, 54), 1, Flow(m.PL, 24), Flow(m.PK, 30))
    _produce(m, m.U, Flow(m.PU, 124), 1, Flow(m.PX, 80), Flow(m.PY, 44))
    m.household = Consumer(
        income=m.RA,
        demands=Nest(elasticity, [Flow(m.PU, 124, reference), Flow(m.PY, 10)]),
        endowments=[Flow(m.PL, 59.4), Flow(m.PK, 80)],
    )
    return m


def joint_products(s: tuple, t: tuple, more: float = 0, tax: float = 0) -> pyo.ConcreteModel:
    """Two sectors that each make both goods, with elasticities of transformation `t`."""
    m = _model("A B W PX PY PW PL PK CONS")
    of_a = Nest(t[0], [Flow(m.PX, 80, taxes=Tax(tax, m.CONS)), Flow(m.PY, 20)])
    of_b = Nest(t[1], [Flow(m.PX, 20 + more), Flow(m.PY, 80)])
    _produce(m, m.A, of_a, s[0], Flow(m.PL, 40), Flow(m.PK, 60))
    _produce(m, m.B, of_b, s[1], Flow(m.PL, 60), Flow(m.PK, 40))
    _produce(m, m.W, Flow(m.PW, 200), s[2], Flow(m.PX, 100 + more), Flow(m.PY, 100))
    owned = Flow(m.PL, 100), Flow(m.PK, 100)
    m.household = Consumer(income=m.CONS, demands=Flow(m.PW, 200), endowments=owned)
    return m


def unemployment(tkx: float, ty: float) -> pyo.ConcreteModel:
    """A floor under the real wage rations the endowment of labour."""
    m = _model("X Y W PX PY PW PL PK U CONS")
    _produce(m, m.X, Flow(m.PX, 100), 1, Flow(m.PK, 50, taxes=Tax(tkx, m.CONS)), Flow(m.PL, 40))
    _produce(m, m.Y, Flow(m.PY, 100, taxes=Tax(ty, m.CONS)), 1, Flow(m.PL, 60), Flow(m.PK, 40))
    _produce(m, m.W, Flow(m.PW, 200), 1, Flow(m.PX, 100), Flow(m.PY, 100))
    owned = Flow(m.PL, 120 - 100 * m.U), Flow(m.PK, 90)
    m.household = Consumer(income=m.CONS, demands=Flow(m.PW, 200), endowments=owned)
    m.floor = Complementarity(expr=complements(m.U >= 0, m.PL >= m.PW))
    return m


def equal_yield(on_labour: float, on_capital: float) -> pyo.ConcreteModel:
    """Both factor taxes are scaled so that their real revenue stays at 40."""
    m = _model("X Y W TL TK PX PY PW PL PK PKS PLS TAU CONS")
    _produce(m, m.X, Flow(m.PX, 120), 1, Flow(m.PLS, 48), Flow(m.PKS, 72))
    _produce(m, m.Y, Flow(m.PY, 120), 1, Flow(m.PLS, 72), Flow(m.PKS, 48))
    goods = Nest(1, [Flow(m.PX, 120), Flow(m.PY, 120)])
    _produce(m, m.W, Flow(m.PW, 340), 0.7, Flow(m.PL, 100), goods)
    _produce(m, m.TL, Flow(m.PLS, 120), 1, Flow(m.PL, 100, taxes=Tax(on_labour * m.TAU, m.CONS)))
    _produce(m, m.TK, Flow(m.PKS, 120), 1, Flow(m.PK, 100, taxes=Tax(on_capital * m.TAU, m.CONS)))
    owned = Flow(m.PL, 200), Flow(m.PK, 100)
    m.household = Consumer(income=m.CONS, demands=Flow(m.PW, 340), endowments=owned)
    m.revenue = pyo.Constraint(expr=m.CONS - 200 * m.PL - 100 * m.PK == 20 * (m.PX + m.PY))
    m.TAU.value = 1
    return m


def monopoly(markup: float) -> pyo.ConcreteModel:
    m = _model("X Y W PX PY PW PL PK CONS")
    x = Flow(m.PX, 80, taxes=Tax(markup, m.CONS))
    _produce(m, m.X, x, 1, Flow(m.PL, 14), Flow(m.PK, 50))
    _produce(m, m.Y, Flow(m.PY, 100), 1, Flow(m.PL, 60), Flow(m.PK, 40))
    _produce(m, m.W, Flow(m.PW, 180), 9, Flow(m.PX, 80), Flow(m.PY, 100))
    owned = Flow(m.PL, 74), Flow(m.PK, 90)
    m.household = Consumer(income=m.CONS, demands=Flow(m.PW, 180), endowments=owned)
    return m


def one_two_three(instrument: str, is_rigid: bool) -> pyo.ConcreteModel:
    """A small open economy ends its tariff, and makes up the revenue with another tax."""
    m = _model("Y A M X PD PX PM PA PL RK PFX HH GOVT TAU_LS TAU_TL UR")
    home, exports, imports, capital, labour = 218.308, 106.386, 144.701, 143.862, 163.32
    tx, tk, tl, ta = 1.136 / exports, 12.837 / capital, 3.539 / labour, 32.027 / 413.653
    public, borrowed, leisure = 35.583, 38.315, 0.75 * labour
    direct = public - borrowed - 18.617 - 32.027 - 3.539 - 12.837 - 1.136 + public * m.TAU_LS
    _produce(
        m,
        m.Y,
        Nest(4, [Flow(m.PD, home), Flow(m.PX, exports, 1 - tx, Tax(tx, m.GOVT))]),
        1,
        Flow(m.RK, capital, 1 + tk, Tax(tk, m.GOVT)),
        Flow(m.PL, labour, 1 + tl, Tax(tl + m.TAU_TL, m.GOVT)),
    )
    sold = Flow(m.PA, 413.653, taxes=Tax(ta, m.GOVT))
    _produce(m, m.A, sold, 4, Flow(m.PD, home), Flow(m.PM, imports, 1 + 18.617 / imports))
    _produce(m, m.M, Flow(m.PM, imports), 0, Flow(m.PFX, imports))
    _produce(m, m.X, Flow(m.PFX, exports), 0, Flow(m.PX, exports))
    funds = Flow(m.PA, direct), Flow(m.PFX, borrowed)
    m.government = Consumer(income=m.GOVT, demands=Flow(m.PA, public), endowments=funds)
    m.household = Consumer(
        income=m.HH,
        demands=Nest(0.4, [Flow(m.PA, 291.694), Flow(m.PL, leisure)]),
        endowments=[
            Flow(m.PA, -direct - 86.376),
            Flow(m.RK, capital),
            Flow(m.PL, (labour + leisure) * (1 - m.UR)),
        ],
    )
    m.budget = pyo.Constraint(expr=m.government.welfare == 1)
    (m.TAU_TL if instrument == "lump sum" else m.TAU_LS).fix(0)
    if is_rigid:
        m.floor = Complementarity(expr=complements(m.UR >= 0, m.PL >= m.PA))
    else:
        m.UR.fix(0)
    return m


EXPERIMENTS: dict[str, dict[str, tuple]] = {
    "TwoxTwoScalar": {"PX=1": (two_by_two,)},
    "TwoxTwoCESProd": {"PL=1": (two_by_two, 0.5, 0.6)},
    "TwoxTwowOTax": {f"Otax=.{k}": (two_by_two, 1, 1, k / 10) for k in (1, 2, 5, 9)},
    "TwoxTwowOTax_IndCon": {
        "Otaxa=.5": (two_households, 0.5, 0),
        "Otax=.2": (two_households, 0.2, 0.2),
    },
    "two_by_two_PriceinIntput": {"Otax=0.1": (reference_prices, "input", 0.1, 0.1)},
    "two_by_two_PriceinOutput": {"Itax=0.1": (reference_prices, "output", 0.1, 0.2)},
    "two_by_two_PriceinDem": {
        "pr_Ud=3": (priced_demand, 0.6, 3),
        "prUd.5,e.0": (priced_demand, 0, 0.5),
    },
    "TwoxTwoCET-Scalar": {
        "diff=10": (joint_products, (1, 1, 1), (0, 0), 10),
        "S0Tr=3,1": (joint_products, (0, 0, 0), (3, 1), 10),
    },
    "TwoxTwoOutTax_1-2": {
        "TrA=3B=1": (joint_products, (1, 1, 1), (3, 1), 0, 0.2),
        "S0Tr=3,1": (joint_products, (0, 0, 0), (3, 1), 0, 0.2),
    },
    "TwoxTwowAuxDem": {"TKX=0.25": (unemployment, 0.25, 0), "&TY=.5": (unemployment, 0.25, 0.5)},
    "two_by_two_AuxinInput": {
        "L.1,K.3": (equal_yield, 0.1, 0.3),
        "L-.05,K.45": (equal_yield, -0.05, 0.45),
    },
    "two_by_two_AuxinOutput": {"S.FX.2,M.5": (monopoly, 1 / 7.4)},
    "The123": {
        "Lump Sum F": (one_two_three, "lump sum", False),
        "Wage Tax F": (one_two_three, "wage", False),
        "Wage Tax R": (one_two_three, "wage", True),
    },
}
"""By the sheet and the column of the stored solution: the builder and its arguments."""
