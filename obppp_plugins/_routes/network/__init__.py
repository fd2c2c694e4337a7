"""The network route: a tensor on each qubit of the coupling graph, evolved forward."""
