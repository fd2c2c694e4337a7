"""The workloads of the comparison: who runs each, to what error, and against which reference.

Every family has a case without symmetry, since terms with equal light cones share their work in OBPPP.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit.library import efficient_su2

import everyday
import workloads
from peers.fermions import Lucj
from peers.problem import Problem

EXACT = 1e-9
"""The error that counts as none. Aer's untruncated MPS is good to about 1e-11."""

SHOTS = 4096
LAYER_NOISE = 0.008
GATE_NOISE = (1e-3, 1e-2)

# The likeliest winner comes first, because the others stop once they are slower than it.
PAULI_PEERS = ("monoprop", "paulistrings", "propaq", "ppvm", "pauli-prop")
NOISY_PAULI_PEERS = ("paulistrings", "ppvm", "pauli-prop")
MPS_PEERS = ("aer-mps", "quimb")
STATE_PEERS = ("qsim", "aer-statevector", "qulacs", "lightning")
ADJOINT_PEERS = ("qulacs", "lightning")
NETWORK_PEERS = ("quimb-network",)


@dataclass(frozen=True)
class Case:
    """One workload.

    Attributes:
        description: What it is, for a reader who has not met its name.
        others: Who runs it besides ``obppp``.
        tolerance: The error at which times are compared, and our `precision`. With None, each runs its
            one setting.
        supplier: The contestant whose run supplies the reference, if `references.py` has none.
    """

    name: str
    description: str
    build: Callable[[], Problem]
    others: tuple[str, ...] = ()
    tolerance: float | None = None
    supplier: str = "obppp-exact"

    @property
    def peers(self) -> list[str]:
        return [name for name in self.others if not name.startswith("obppp")]


def _disordered(case: Case, supplier: str = "obppp-exact") -> Case:
    """Return the case with each non-Clifford angle changed by a random amount of up to a tenth of itself."""

    def build() -> Problem:
        problem, random = case.build(), np.random.default_rng(7)
        circuit = problem.circuit.copy_empty_like()
        for instruction in problem.circuit.assign_parameters(problem.point).data:
            gate = instruction.operation
            if gate.params and abs(np.sin(2 * float(gate.params[0]))) > 1e-9:
                gate = gate.base_class(float(gate.params[0]) * random.uniform(0.9, 1.1))
            circuit.append(gate, instruction.qubits)
        return replace(problem, circuit=circuit, point=np.empty(0))

    description = f"{case.description}, each angle off by up to 10%"
    return Case(f"disordered-{case.name}", description, build, case.others, case.tolerance, supplier)


def _eagle(case: str, k: int, tolerance: float, supplier: str = "obppp-exact", noisy: bool = False) -> Case:
    """The angle is kπ/32. A network reads only the words of cases a and nine_steps."""
    noise = LAYER_NOISE if noisy else 0.0
    measured = {
        "a": "5 steps, magnetisation",
        "b": "5 steps, a string of weight 10",
        "nine_steps": "9 steps, one Z",
    }
    measured |= {"c": "5 steps, a string of weight 17", "d": "5 steps and a kick, a string of weight 17"}
    return Case(
        f"{'noisy-' * noisy}eagle-{case.replace('_', '-')}",
        f"Kicked Ising, 127 qubits, {measured[case]}" + ", noise in every layer" * noisy,
        lambda: Problem(*workloads.eagle(case), workloads.EAGLE_ANGLES[k : k + 1], layer_noise=noise),
        NOISY_PAULI_PEERS if noisy else NETWORK_PEERS * (case in ("a", "nine_steps")) + PAULI_PEERS,
        tolerance,
        supplier,
    )


def _ring_qaoa(p: int, gradient: bool = False) -> Case:
    return Case(
        f"qaoa-{p}" + "-gradient" * gradient,
        f"QAOA on a symmetric graph of 100 nodes, {p} rounds" + ", compiled value and gradient" * gradient,
        lambda: Problem(*workloads.qaoa(p), workloads.qaoa_point(p), gradient=gradient),
        ("monoprop",) if gradient else PAULI_PEERS,
        1e-6 if gradient else 1e-5,
    )


def _random_qaoa(n: int, degree: int, p: int, tolerance: float = 1e-5) -> Case:
    graph = "complete" if degree == n - 1 else f"random {degree}-regular"
    return Case(
        f"random-qaoa-{n}x{degree}x{p}",
        f"QAOA on a {graph} graph of {n} nodes with random weights, {p} round" + "s" * (p > 1),
        lambda: Problem(*everyday.qaoa(n, degree, p)),
        PAULI_PEERS,
        tolerance,
    )


def _tilted(side: int, others: tuple[str, ...], *error: Any) -> Case:
    description = f"Tilted-field Ising, {side}×{side} grid, 21 steps" + (
        "" if error else ", at a cutoff of 1e-6"
    )
    return Case(
        f"tilted-{side}x21", description, lambda: Problem(*workloads.tilted(side, 21)), others, *error
    )


def _chain(n: int, rounds: int, others: tuple[str, ...] = (), *error: Any, noisy: bool = False) -> Case:
    noise = GATE_NOISE if noisy else None
    return Case(
        f"{'noisy-' * noisy}chain-{n}x{rounds}",
        f"Ansatz on a chain of {n} qubits, {rounds} rounds of scattered angles" + ", gate noise" * noisy,
        lambda: Problem(*workloads.chain(n, rounds), workloads.chain_point(n, rounds), gate_noise=noise),
        others,
        *error,
    )


def _everyday(
    name: str, description: str, arguments: tuple, others: tuple[str, ...], *error: Any, **fields: Any
) -> Case:
    """The name is that of the builder in examples/everyday.py, and then the size."""
    builder = getattr(everyday, name.rpartition("-")[0].replace("-", "_"))
    return Case(name, description, lambda: Problem(*builder(*arguments), **fields), others, *error)


def _su2_gradient(n: int) -> Case:
    def build() -> Problem:
        ansatz = efficient_su2(n, reps=8, entanglement="pairwise")
        point = np.random.default_rng(1).normal(size=ansatz.num_parameters)
        return Problem(ansatz, everyday.heisenberg(n), point, gradient=True)

    description = f"`efficient_su2`, {n} qubits, 8 repetitions, compiled value and gradient"
    return Case(f"su2-{n}-gradient", description, build, ADJOINT_PEERS, EXACT, "qulacs")


def _on_device(name: str, description: str, tolerance: float) -> list[Case]:
    """Return a circuit under a device's whole noise model, and under the part that the peers can take."""

    def build(relaxation: bool) -> Problem:
        device = everyday.device()
        return Problem(*getattr(everyday, name)(backend=device), device=device, relaxation=relaxation)

    errors_only = f"{description}, gate errors of `FakeFez`", lambda: build(False), NOISY_PAULI_PEERS
    return [
        Case(name, f"{description}, noise model of `FakeFez`", lambda: build(True)),
        Case(f"{name}-depolarizing", *errors_only, tolerance, "obppp-finer"),
    ]


def _learned_chain() -> Problem:
    circuit, observable, noise = everyday.learned_chain()
    return Problem(circuit, observable, learned=noise)


def _lattice(name: str, description: str, build: Callable[[], tuple], tolerance: float) -> Case:
    return Case(name, description, lambda: Problem(*build()), NETWORK_PEERS, tolerance, "obppp-finer")


def _shots(name: str, description: str, build: Callable[[], tuple], *entry: Any, **fields: Any) -> Case:
    """Shots agree with the reference if their mean is within the tolerance, some five standard errors."""
    problem = lambda: Problem(*build(), shots=SHOTS, **fields)  # noqa: E731
    return Case(f"shots-{name}", f"{SHOTS:,} shots of {description}", problem, *entry, "obppp-finer")


def _lucj(orbitals: int, pairs: int) -> Case:
    def build() -> Problem:
        lucj = Lucj.at_random(orbitals, pairs, layers=2)
        return Problem(lucj.circuit(), lucj.hamiltonian(), fermions=lucj)

    description = f"A LUCJ energy on {2 * orbitals} qubits, with {2 * pairs} electrons"
    return Case(f"lucj-{2 * orbitals}x{2 * pairs}", description, build, ("ffsim",), 1e-8, "ffsim")


_ANGLES = np.linspace(-3, 3, 30)
_EAGLE_B = _eagle("b", 8, 1e-5)
_NOISY_EAGLE_B = _eagle("b", 8, 1e-4, noisy=True)
_TILTED_5 = _tilted(5, ("paulistrings", "monoprop", *PAULI_PEERS[2:], "qsim"), 1e-3)
_CHAIN_PEERS = (*MPS_PEERS, "monoprop")
_DEEP_CHAIN_PEERS = (*MPS_PEERS[::-1], "monoprop")
_ISING_20 = _everyday(
    "ising-chain-100x20", "Ising chain, 100 qubits, 20 steps", (100, 20), _CHAIN_PEERS, 1e-5
)
_DENSITY = ("aer-density-matrix",), EXACT
_HEX = everyday.heavy_hex

FULL = [
    _random_qaoa(100, 3, 2),
    _random_qaoa(100, 3, 3),
    _random_qaoa(60, 59, 1),
    _random_qaoa(80, 4, 3, 1e-4),
    _ring_qaoa(2),
    _ring_qaoa(3),
    _ring_qaoa(2, gradient=True),
    _eagle("a", 8, 1e-5),
    _EAGLE_B,
    _disordered(_EAGLE_B),
    _eagle("c", 11, 1e-5),
    _eagle("d", 11, 1e-4),
    _eagle("nine_steps", 8, 2e-3),
    _NOISY_EAGLE_B,
    _disordered(_NOISY_EAGLE_B),
    _eagle("nine_steps", 8, 2e-3, "obppp-finer", noisy=True),
    *_on_device("routed", "One round of QAOA, 100 nodes, routed with 1,451 CZ", 1e-5),
    *_on_device("kicked", "Kicked Ising, 156 qubits, 6 steps", 1e-3),
    Case(
        "learned-chain",
        "Ising chain, 100 qubits, 6 steps, learned two-local noise",
        _learned_chain,
        ("pauli-prop",),
        1e-4,
    ),
    _TILTED_5,
    _disordered(_TILTED_5),
    _tilted(6, ("obppp-1-thread", "monoprop")),
    _tilted(12, ("obppp-1-thread", "monoprop")),
    _lattice(
        "hex-ising-20",
        "Ising, heavy hex of 115 qubits, 20 steps",
        lambda: everyday.lattice_ising(_HEX(), 20),
        1e-4,
    ),
    _lattice(
        "hex-ising-30",
        "Ising, heavy hex of 115 qubits, 30 steps",
        lambda: everyday.lattice_ising(_HEX(), 30),
        1e-3,
    ),
    _lattice(
        "hex-heisenberg-6",
        "Heisenberg, heavy hex of 115 qubits, 6 steps",
        lambda: everyday.lattice_heisenberg(_HEX(), 6),
        1e-4,
    ),
    _lattice(
        "hex-ansatz-8",
        "Ansatz on a heavy hex of 115 qubits, 8 rounds",
        lambda: everyday.lattice_ansatz(_HEX(), 8),
        1e-4,
    ),
    _lattice("floquet-5", "Floquet Ising, 51 qubits, 5 cycles", lambda: everyday.floquet(5), 1e-3),
    _chain(100, 4, _CHAIN_PEERS, EXACT),
    _chain(100, 8, _CHAIN_PEERS, 1e-5),
    _chain(100, 12, _CHAIN_PEERS, 1e-5),
    _chain(1000, 4),
    _ISING_20,
    _disordered(_ISING_20, "obppp-finer"),
    _everyday("ising-chain-100x40", "Ising chain, 100 qubits, 40 steps", (100, 40), _DEEP_CHAIN_PEERS, 1e-5),
    _everyday("xxz-50x15", "XXZ chain, 50 qubits, 15 steps", (50, 15), _DEEP_CHAIN_PEERS, 1e-5),
    _everyday(
        "hubbard-60x12",
        "Hubbard chain, 120 qubits, 12 steps",
        (60, 12),
        (*PAULI_PEERS, *MPS_PEERS),
        1e-5,
        line=[site + spin for site in range(60) for spin in (0, 60)],
    ),
    _lucj(16, 2),
    _everyday(
        "su2-50x3",
        "`efficient_su2` on a ring of 50 qubits, 3 repetitions",
        (50, 3, "circular"),
        _DEEP_CHAIN_PEERS,
        1e-8,
    ),
    _everyday("classifier-40", "Feature map and ansatz, 40 qubits, parity", (40,), _CHAIN_PEERS, EXACT),
    _everyday("mirror-50x6", "An ansatz on 50 qubits and its inverse", (50, 6), _CHAIN_PEERS, 1e-8),
    _everyday("carry-40", "The carry of a 40-bit adder", (40,), _CHAIN_PEERS, 1e-8),
    _everyday("swap-test-30", "Swap test, 61 qubits", (_ANGLES, _ANGLES + 0.4), _CHAIN_PEERS, 1e-8),
    _everyday("measured-once-16", "An ansatz on 16 qubits with a measurement in its middle", (16,), ()),
    _chain(20, 12, (*STATE_PEERS, "statevector-estimator"), 1e-5),
    _everyday("volume-22", "Quantum volume, 22 qubits", (22,), ("obppp-1-thread", *STATE_PEERS), 1e-5),
    _everyday("ising-grid-5x8", "Ising, 5×5 grid, 8 steps", (5, 8), STATE_PEERS, 1e-5),
    _chain(12, 4, *_DENSITY, noisy=True),
    _chain(10, 30, *_DENSITY, noisy=True),
    *map(_su2_gradient, (10, 16, 20)),
    _shots(
        "qaoa-22x3x3", "QAOA on 22 nodes, 3 rounds", lambda: everyday.qaoa(22, 3, 3), STATE_PEERS[:2], 0.012
    ),
    _shots(
        "ising-chain-100x20",
        "an Ising chain, 100 qubits, 20 steps",
        lambda: everyday.ising_chain(100, 20),
        ("aer-mps",),
        0.008,
    ),
    _shots(
        "noisy-qaoa-12x3x2",
        "QAOA on 12 nodes, 2 rounds, gate noise",
        lambda: everyday.qaoa(12, 3, 2),
        ("aer-statevector", "aer-density-matrix"),
        0.018,
        gate_noise=GATE_NOISE,
    ),
]

QUICK = [
    "random-qaoa-100x3x3",
    "eagle-b",
    "noisy-eagle-b",
    "chain-100x4",
    "chain-100x8",
    "ising-chain-100x20",
    "classifier-40",
    "carry-40",
    "volume-22",
    "noisy-chain-10x30",
    "su2-10-gradient",
    "su2-16-gradient",
]
"""A sample of each family."""

PLOTTED = (
    "random-qaoa-100x3x3",
    "eagle-b",
    "noisy-eagle-b",
    "eagle-nine-steps",
    "hex-ising-20",
    "tilted-5x21",
    "ising-chain-100x20",
    "hubbard-60x12",
    "volume-22",
)

TINY = [
    _chain(8, 2, ("aer-statevector", "aer-mps"), EXACT, "aer-statevector"),
    _chain(5, 2, *_DENSITY, "aer-density-matrix", noisy=True),
]
"""For testing the harness. They run only if they are named."""

CASES = {case.name: case for case in FULL + TINY}
