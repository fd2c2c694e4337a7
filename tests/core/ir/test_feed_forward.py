"""Feed-forward against an oracle that keeps one density matrix for each value of the bits."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest

from core_cases import Case, embed, estimate, matrix_of, random_case, random_channel, random_label
from obppp_plugins._ir import bits
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import kraus_channel, pauli_channel
from obppp_plugins._ir.feed_forward import FeedForward
from obppp_plugins._ir.observable import Observable
from obppp_plugins._ir.states import SparseState

WIDTH, BITS = 3, 4


def random_program(rng, length, depth=2):
    """Return the operations of `Case`, and ("measure", ...), ("confuse", ...) and ("if", table, body)."""
    program = []
    for _ in range(length):
        qubits, draw = rng.permutation(WIDTH)[: rng.choice([1, 1, 2, 3])].tolist(), rng.random()
        label = random_label(rng, len(qubits))
        if draw < 0.25:
            program.append(("measure", label, qubits, int(rng.integers(BITS))))
        elif draw < 0.3:
            targets = rng.permutation(BITS)[: rng.integers(1, 3)].tolist()
            program.append(("confuse", rng.dirichlet([1] * 2 ** len(targets), 2 ** len(targets)), targets))
        elif draw < 0.55 and depth:
            program.append(("if", rng.random(2**BITS) < 0.6, random_program(rng, 2, depth - 1)))
        elif draw < 0.7:
            program.append(random_channel(rng, qubits))
        elif draw < 0.8:
            program.append(("parameter", label, qubits, 0))
        else:
            program.append(("turn", label, qubits, rng.choice([math.pi, rng.uniform(-3, 3)])))
    return program


def run_branches(program, branches, point):
    for kind, data, *rest in program:
        after = defaultdict(int)
        for value, rho in branches.items():
            if kind == "if":
                results = (
                    run_branches(rest[0], {value: rho}, point).items() if data[value] else [(value, rho)]
                )
            elif kind == "measure":
                pauli, cleared = embed(matrix_of(data), rest[0], WIDTH), value & ~(1 << rest[1])
                projectors = [(np.eye(2**WIDTH) + sign * pauli) / 2 for sign in (1, -1)]
                results = [(cleared | k << rest[1], p @ rho @ p) for k, p in enumerate(projectors)]
            elif kind == "confuse":
                true = sum((value >> bit & 1) << k for k, bit in enumerate(rest[0]))
                results = [
                    (value ^ sum(((true ^ seen) >> k & 1) << bit for k, bit in enumerate(rest[0])), p * rho)
                    for seen, p in enumerate(data[true])
                ]
            else:
                operators = Case(WIDTH, [], []).kraus_operators((kind, data, *rest), point)
                results = [(value, sum(k @ rho @ k.conj().T for k in operators))]
            for key, part in results:
                after[key] = after[key] + part
        branches = after
    return branches


def write(program, builder, writer, register):
    for kind, data, *rest in program:
        if kind == "if":
            with writer.when(bits.tabulated(register, data.__getitem__)):
                write(rest[0], builder, writer, register)
        elif kind == "measure":
            register[rest[1]] = writer.assigned(register[rest[1]], writer.measure(data, rest[0]))
        elif kind == "confuse":
            for bit, seen in zip(rest[0], writer.confuse([register[k] for k in rest[0]], data), strict=True):
                register[bit] = writer.assigned(register[bit], seen)
        elif kind in ("turn", "parameter"):
            writer.rotation(data, rest[0], rest[1] if kind == "turn" else builder.angles.parameter(0))
        else:
            writer.channel((kraus_channel if kind == "kraus" else pauli_channel)(data), rest[0])


def average(branches, terms):
    rho = sum(branches.values())
    return sum(c * np.trace(rho @ embed(matrix_of(w), qubits, WIDTH)).real for w, qubits, c in terms)


@pytest.mark.parametrize("seed", range(30))
def test_random_programs_give_the_average_over_outcomes(seed):
    rng = np.random.default_rng(seed)
    program = [("measure", "X", [0], 0), ("measure", "YZ", [1, 2], 1), *random_program(rng, 3)]
    terms, point = random_case(seed, WIDTH).terms, [0.7]
    vector = rng.normal(size=2**WIDTH) + 1j * rng.normal(size=2**WIDTH)
    vector /= np.linalg.norm(vector)
    builder = CircuitBuilder(WIDTH, 1)
    builder.state, builder.layer = SparseState.from_array(vector), 0
    write(program, builder, FeedForward(builder), [bits.FALSE] * BITS)
    result = estimate(builder.finish(1), Observable.from_terms(terms), point)
    expected = average(run_branches(program, {0: np.outer(vector, vector.conj())}, point), terms)
    assert result.exact and result.values == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_readout_error_on_several_bits(width):
    matrix = np.random.default_rng(width).dirichlet([1] * 2**width, 2**width)
    builder = CircuitBuilder(width + 1)
    builder.layer, writer = 0, FeedForward(builder)
    builder.rotation("Y", [0], 1.0)
    recorded = writer.confuse([writer.measure("Z", [0]), *bits.constant(5, 3)][:width], matrix)
    for qubit, bit in enumerate(recorded, 1):
        with writer.when(bit):
            writer.rotation("X", [qubit], math.pi)
    true = 10 % 2**width
    expected = math.cos(0.5) ** 2 * matrix[true, 1] + math.sin(0.5) ** 2 * matrix[true + 1, 1]
    projector = Observable.from_terms([("1".ljust(width, "0"), range(1, width + 1), 1.0)])
    assert estimate(builder.finish(1), projector).values == pytest.approx(expected, abs=1e-12)


def measured_bits(count):
    builder = CircuitBuilder(count)
    builder.layer, writer = 0, FeedForward(builder)
    return builder, writer, [writer.measure("X", [qubit]) for qubit in range(count)]


def test_a_parity_has_one_term_however_it_is_written():
    _, _, (a, b) = measured_bits(2)
    assert (a | b) & ~(a & b) == a ^ b == bits.tabulated([a, b], lambda value: value in (1, 2))
    assert (a & ~a, a | ~a, bits.where(a, b, b)) == (bits.FALSE, bits.TRUE, b)


def test_arithmetic():
    for a, b in itertools.product(range(8), range(4)):
        x, y = bits.constant(a, 3), bits.constant(b, 2)
        assert bits.add(x, y) == bits.constant(a + b, 4)
        assert bits.multiply(x, y) == bits.constant(a * b, 5)
        assert (bits.subtract(x, y), bits.subtract(y, x)) == (
            bits.constant(a - b, 3),
            bits.constant(b - a, 3),
        )
        assert [bits.equal(x, y), bits.less(x, y)] == bits.constant((a == b) + 2 * (a < b), 2)


@pytest.mark.parametrize(
    ("condition", "probability"),
    [
        (lambda register: bits.equal(register, bits.constant(77)), 1 / 2**12),
        (lambda register: bits.less(register, bits.constant(1234)), 1234 / 2**12),
        (lambda register: bits.add(register[:4], register[4:8])[-1], 120 / 256),
    ],
)
def test_conditions_on_wide_registers(condition, probability):
    builder, writer, register = measured_bits(13)
    with writer.when(condition(register[:12])):
        writer.rotation("Z", [12], math.pi)
    with writer.when(register[12]):
        writer.rotation("Z", [12], math.pi)
    result = estimate(builder.finish(1), Observable.from_terms([("X", [12], 1.0)]))
    assert result.exact and result.values == pytest.approx(1 - 2 * probability, abs=1e-12)


def test_refusals():
    builder, writer, register = measured_bits(13)
    with pytest.raises(ValueError, match="every value of 13 bits"):
        bits.tabulated(register, bool)
    with pytest.raises(ValueError, match="Each row must sum to 1"):
        writer.confuse(register[:1], [[0.9, 0.2], [0, 1]])
    with pytest.raises(ValueError, match="couples 7 bits"):
        writer.confuse(register[:7], np.eye(128))
    builder.layer = -1
    with pytest.raises(ValueError, match="before a measurement"), writer.when(register[0]):
        writer.rotation("X", [0], 1.0)
