"""The cases that vary the network, and those that vary the size."""

from itertools import product

from .case import NetworkCase

_GRAPHS = [("ring", 16), ("path", 9), ("star", 16), ("torus", 36), ("exponential", 16)]

NETWORKS = [
    *(
        NetworkCase(graph, agents, rounds=rounds, views=views)
        for (graph, agents), rounds, views in product(_GRAPHS, (1, 2, 5, None), (False, True))
    ),
    *(
        NetworkCase(graph, agents, weights, rounds)
        for (graph, agents), weights, rounds in product(
            _GRAPHS[:3], ("paper:2", "best-constant", "optimal"), (1, 3)
        )
    ),
    *(
        NetworkCase(graph, agents, rounds=rounds, drop=drop, views=drop > 0.5)
        for (graph, agents), rounds, drop in product(_GRAPHS[::2], (1, None), (0.2, 0.7))
    ),
    *(NetworkCase("ring", 64, rounds=rounds) for rounds in (1, 3, None)),
    NetworkCase("random-geometric", 40, rounds=2, drop=0.3, d=15),
    NetworkCase("path", 2, "best-constant", 1),
]

SIZES = [
    *(NetworkCase(agents=4, d=d, condition=1000) for d in (1, 3, 10, 20, 32, 33, 41, 80)),
    NetworkCase(agents=2, d=200, steps=50, condition=100),
    *(NetworkCase(agents=n, d=d, condition=1000) for n, d in ((1, 24), (12, 24), (200, 12))),
]
