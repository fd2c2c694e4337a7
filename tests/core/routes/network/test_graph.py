"""The loops of a graph, and the trees of words."""

import networkx as nx
import numpy as np
import pytest

import everyday
from obppp_plugins._routes.network.graph import Graph


def graph_of(graph):
    return Graph(sorted(tuple(sorted(bond)) for bond in graph.edges))


@pytest.mark.parametrize(
    ("graph", "lengths"),
    [
        (everyday.square(3, 4), [4] * 6),
        (nx.barbell_graph(3, 4), [3, 3]),
        (nx.cycle_graph(500), [500]),
        (nx.balanced_tree(3, 3), []),
        (everyday.heavy_hex(5), [10] * 4 + [12] * 4),
    ],
)
def test_the_loops_of_lattices(graph, lengths):
    assert sorted(map(len, graph_of(graph).loops)) == lengths


@pytest.mark.parametrize("seed", range(5))
def test_each_bond_on_a_loop_gets_a_shortest_one(seed):
    graph = nx.gnm_random_graph(30, 38, seed=seed)
    loops = [
        {frozenset(bond) for bond in nx.utils.pairwise(loop, cyclic=True)} for loop in graph_of(graph).loops
    ]
    assert all(graph.has_edge(*bond) for loop in loops for bond in loop)
    for bond in set(map(frozenset, graph.edges)) - set(map(frozenset, nx.bridges(graph))):
        detour = nx.shortest_path_length(nx.restricted_view(graph, [], [tuple(bond)]), *bond)
        assert min(len(loop) for loop in loops if bond in loop) == detour + 1


@pytest.mark.parametrize("seed", range(10))
def test_a_tree_joins_its_qubits_and_ends_only_on_them(seed):
    graph = nx.random_regular_graph(3, 40, seed=seed)
    qubits = np.random.default_rng(seed).choice(40, 2 + 3 * seed, replace=False).tolist()
    parents = graph_of(graph).tree(qubits)
    order = list(parents)
    assert order[0] == parents[order[0]] == qubits[0]
    assert all(graph.has_edge(q, parents[q]) and order.index(parents[q]) < order.index(q) for q in order[1:])
    assert set(order) - set(parents.values()) <= set(qubits) <= set(order)
    if len(qubits) == 2:
        assert len(order) == nx.shortest_path_length(graph, *qubits) + 1
