"""A declared world economy with the structure of GTAPinGAMS, on a made-up table of any size."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_nsolve.economy import Flow, Nest, Tax

TARIFF, SALES_TAX = 0.05, 0.03


class Table(NamedTuple):
    """At market prices. The last user is the household."""

    home: np.ndarray
    imported: np.ndarray
    """Both by good, user and region."""
    trade: np.ndarray
    """By good, exporter and importer."""
    made: np.ndarray
    added: np.ndarray


def made_up(regions: int, goods: int) -> Table:
    """Dense and balanced: outputs follow from random shares and final demands."""
    random, n = np.random.default_rng(0), goods * regions
    use = random.lognormal(0, 1, (goods, goods, regions))
    use *= 0.5 / use.sum(0)
    final = random.lognormal(0, 1, (goods, 1, regions)) * random.lognormal(3, 1, regions)
    foreign = random.uniform(0.1, 0.4, (goods, 1, regions))
    routes = random.lognormal(0, 1, (goods, regions, regions)) * (1 - np.eye(regions))
    routes *= foreign / routes.sum(1, keepdims=True) / (1 + TARIFF)
    sources = routes + (1 - foreign) * np.eye(regions)
    needs = np.einsum("isr,ijr->isjr", sources, use).reshape(n, n)
    wanted = np.einsum("isr,ijr->is", sources, final).ravel()
    made = np.linalg.solve(np.eye(n) - needs, wanted).reshape(goods, regions)
    bought = np.concatenate([use * made, final], axis=1)
    added = made - (1 + SALES_TAX) * bought[:, :-1].sum(0)
    trade = routes * bought.sum(1, keepdims=True)
    return Table((1 - foreign) * bought, foreign * bought, trade, made, added)


def world_trade(table: Table) -> pyo.ConcreteModel:
    """Good 0 is a fuel. Each unit of it needs a permit, of which there are `cap` times enough."""
    home, imported, trade, made, added = table
    G, R, m = range(len(made)), range(made.shape[1]), pyo.ConcreteModel("World trade")
    spent = (1 + SALES_TAX) * (home + imported)[:, -1].sum(0)
    taxes = SALES_TAX * (home + imported).sum((0, 1)) + TARIFF * trade.sum((0, 1))
    m.tariff = pyo.Param(R, initialize=TARIFF, mutable=True)
    m.cap = pyo.Param(R, initialize=2, mutable=True)
    m.Y, m.M, m.P, m.PM = (pyo.Var(G, R) for _ in range(4))
    m.wage, m.rent, m.income = (pyo.Var(R) for _ in range(3))
    m.permit = pyo.Var(R, initialize=0)
    m.wage[0].fix(1)

    def armington(i: int, j: int, r: int) -> Nest:
        tax, sources = Tax(SALES_TAX, m.income[r]), [(m.P, home), (m.PM, imported)]
        nest = Nest(2, [Flow(p[i, r], q[i, j, r], 1 + SALES_TAX, tax) for p, q in sources])
        burnt = home[i, j, r] + imported[i, j, r]
        return nest if i else Nest(0, [nest, Flow(m.permit[r], burnt, reference_price=0)])

    @m.Sector(G, R)
    def make(m: Any, j: int, r: int) -> dict:
        factors = Nest(1, [Flow(m.wage[r], 0.6 * added[j, r]), Flow(m.rent[r], 0.4 * added[j, r])])
        inputs = [Nest(0.5, [factors, armington(0, j, r)]), *(armington(i, j, r) for i in G[1:])]
        return {"level": m.Y[j, r], "outputs": Flow(m.P[j, r], made[j, r]), "inputs": inputs}

    @m.Sector(G, R)
    def buy(m: Any, i: int, r: int) -> dict:
        tariff = Tax(m.tariff[r], m.income[r])
        sources = Nest(4, [Flow(m.P[i, s], trade[i, s, r], 1 + TARIFF, tariff) for s in R])
        sold = Flow(m.PM[i, r], imported[i, :, r].sum())
        return {"level": m.M[i, r], "outputs": sold, "inputs": sources}

    @m.Consumer(R)
    def household(m: Any, r: int) -> dict:
        earned = added[:, r].sum()
        owned = [Flow(m.wage[r], 0.6 * earned), Flow(m.rent[r], 0.4 * earned)]
        owned.append(Flow(m.permit[r], m.cap[r] * (home + imported)[0, :, r].sum()))
        owned.append(Flow(m.wage[0], spent[r] - earned - taxes[r]))
        demands = [armington(i, -1, r) for i in G]
        return {"income": m.income[r], "demands": demands, "endowments": owned}

    return m
