"""Long products as balanced trees.

A product of n factors is written as a chain n deep, and each level costs a call of NumPy.
"""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.expressions.graph import Graph
from pyomo_nsolve.expressions.operators import PRODUCT
from pyomo_nsolve.linalg.arrays import Indices

LONG = 8
"""A product of more factors is rearranged."""


def _ranks(keys: Indices) -> Indices:
    """The place of each among those with its key. They are sorted."""
    return np.arange(len(keys)) - keys.searchsorted(keys)


def with_balanced_products(graph: Graph, kept: Indices) -> Graph:
    """The nodes `kept`, and any that is shared, keep their values."""
    if PRODUCT not in graph.operators:
        return graph
    is_product = graph.codes == graph.operators.index(PRODUCT)
    products = np.flatnonzero(is_product)
    edges, parents = graph.edges_of(products), products.repeat(2)
    is_partial = is_product & (graph.uses == 1)
    is_partial[kept] = False
    is_inner = is_partial[graph.children[edges]]
    if is_inner.sum() < LONG:
        return graph
    top = np.arange(graph.size)
    top[graph.children[edges[is_inner]]] = parents[is_inner]
    while not np.array_equal(higher := top[top[products]], top[products]):
        top[products] = higher
    size = np.bincount(top[products], minlength=graph.size)
    nodes = products[size[top[products]] >= LONG]
    if not len(nodes):
        return graph

    # As a heap: the top, the other products, and then the factors. Place i has 2i + 1 and 2i + 2.
    nodes = nodes[np.lexsort((nodes != top[nodes], top[nodes]))]
    outer = ~is_inner & (size[top[parents]] >= LONG)
    owners = np.append(top[nodes], top[parents[outer]])
    order = owners.argsort(kind="stable")
    heap = np.append(nodes, graph.children[edges[outer]])[order]
    left = owners[order].searchsorted(top[nodes]) + 2 * _ranks(top[nodes]) + 1
    children = graph.children.copy()
    children[graph.first[nodes]], children[graph.first[nodes] + 1] = heap[left], heap[left + 1]
    return replace(graph, children=children)
