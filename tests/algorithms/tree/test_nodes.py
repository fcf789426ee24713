import numpy as np

from pyomo_lbp.algorithms.tree import nodes as module


def test_open_nodes_stop_growing_at_the_memory_limit(monkeypatch):
    monkeypatch.setattr(module, "MEMORY_BYTES", 50_000)
    state, box, rng = np.zeros(1, np.int8), np.zeros((2, 0)), np.random.default_rng(0)
    nodes, most = module.OpenNodes(module.Node(0.0, state, box), 0), 0
    while nodes:
        parent = nodes.pop()
        if parent.state[0] < 12:
            nodes.push([module.Node(parent.bound + rng.random(), parent.state + 1, box) for _ in range(2)])
        most = max(most, len(nodes))
    assert most <= 50_000 / 700 + 13
