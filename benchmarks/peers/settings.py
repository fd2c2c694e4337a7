"""Every contestant's settings, in one place.

A ladder is a list of settings from coarse to fine. Each is passed to the ``prepare`` of the driver.
"""

from dataclasses import dataclass, field
from fnmatch import fnmatch
from typing import Any

from peers.cases import Case

Setting = dict[str, Any]


def descending(name: str, first: int, last: int, per_decade: int = 3, **fixed: Any) -> list[Setting]:
    """Return the settings in which ``name`` falls from 10^-first to 10^-last in equal ratios."""
    steps = range(first * per_decade, last * per_decade + 1)
    return [{name: float(f"{10 ** (-step / per_decade):.1e}"), **fixed} for step in steps]


def _one_of(name: str, *values: Any) -> list[Setting]:
    return [{name: value} for value in values]


# OBPPP's ladders, as arguments of Truncation or OBPPPEstimator. Other workloads get the default options.
OBPPP: dict[str, list[Setting]] = {
    "eagle-d": descending("min_coefficient", 2, 8),
    "*eagle-nine-steps": descending("default_precision", 1, 4, per_decade=4),
    "kicked-depolarizing": descending("default_precision", 2, 5, per_decade=2),
    "tilted-6x21": [{"min_coefficient": 1e-6}],
    "tilted-12x21": [{"min_coefficient": 1e-6}],
}

# The runs that supply a reference where none is published. The last one that finishes is used.
OBPPP_REFERENCE: dict[str, list[Setting]] = {
    "noisy-eagle-nine-steps": descending("min_coefficient", 4, 9, per_decade=2),
    "*-depolarizing": descending("min_coefficient", 4, 8, per_decade=1),
    "*tilted*": [{"method": "dense"}],
    "*chain*": descending("default_precision", 6, 7, per_decade=1, method="mps"),
}


@dataclass(frozen=True)
class Contestant:
    """A simulator as it is entered.

    Attributes:
        driver: Its module in ``peers.drivers``.
        package: The distribution whose version is reported.
        default: Its ladder on the workloads that no pattern in ``special`` matches.
        fixed: Added to every setting.
        variants: Settings that change its speed only. They race on the cheap rungs, and the fastest goes on.
        apart: Whether it needs the second environment, because its requirements clash with the others'.
    """

    driver: str
    package: str
    default: list[Setting] = field(default_factory=lambda: [{}])
    special: dict[str, list[Setting]] = field(default_factory=dict)
    fixed: Setting = field(default_factory=dict)
    variants: list[Setting] = field(default_factory=lambda: [{}])
    apart: bool = False

    @property
    def is_ours(self) -> bool:
        return self.driver == "obppp"

    def ladder(self, case: Case) -> list[Setting]:
        special = (ladder for pattern, ladder in self.special.items() if fnmatch(case.name, pattern))
        return [setting | self.fixed for setting in next(special, self.default)]


def _matrix_product(name: str) -> tuple[list[Setting], dict[str, list[Setting]]]:
    """Return the ladders of a limit on the discarded weight. Cases that must be exact start near its end."""
    exact = ("chain-100x4", "chain-8x2", "su2*", "classifier*", "mirror*", "carry*", "swap*")
    return descending(name, 6, 16, 1), dict.fromkeys(exact, _one_of(name, 1e-10, 1e-13, 1e-16, 1e-20))


_CUTOFFS = descending("cutoff", 2, 9)
_MONOPROP = dict.fromkeys(("tilted-6x21", "tilted-12x21"), _one_of("cutoff", 1e-6))
_MONOPROP["*gradient"] = descending("cutoff", 3, 5, per_decade=6, pare=1e-6)
_FOLDS = _one_of("fold", True, False)

CONTESTANTS = {
    "obppp": Contestant("obppp", "obppp-plugins", special=OBPPP),
    "obppp-1-thread": Contestant("obppp", "obppp-plugins", special=OBPPP, fixed={"threads": 1}),
    "obppp-paths": Contestant("obppp", "obppp-plugins", descending("min_coefficient", 2, 9, method="paths")),
    "obppp-reference": Contestant("obppp", "obppp-plugins", special=OBPPP_REFERENCE),
    "monoprop": Contestant("monoprop", "monoprop", _CUTOFFS, _MONOPROP, variants=_FOLDS),
    "paulistrings": Contestant("paulistrings", "paulistrings-rs", _CUTOFFS, variants=_FOLDS),
    "propaq": Contestant("propaq", "propaq", _CUTOFFS, variants=_FOLDS, apart=True),
    "ppvm": Contestant("ppvm", "bloqade-ppvm", _CUTOFFS),
    "pauli-prop": Contestant("pauli_prop", "pauli-prop", _CUTOFFS),
    "aer-mps": Contestant(
        "aer",
        "qiskit-aer",
        *_matrix_product("matrix_product_state_truncation_threshold"),
        {"method": "matrix_product_state"},
        _one_of("fuse", True, False),
    ),
    "quimb": Contestant(
        "quimb", "quimb", *_matrix_product("discarded_weight"), variants=_one_of("threads", 1, None)
    ),
    "aer-statevector": Contestant(
        "aer",
        "qiskit-aer",
        fixed={"method": "statevector", "fuse": True},
        variants=_one_of("fusion_max_qubit", 2, 3),
    ),
    "aer-density-matrix": Contestant("aer", "qiskit-aer", fixed={"method": "density_matrix"}),
    "qsim": Contestant("qsim", "qsimcirq", variants=_one_of("max_fused_gate_size", 3, 4, 2)),
    "qulacs": Contestant("qulacs", "qulacs"),
    "lightning": Contestant("lightning", "pennylane-lightning", apart=True),
    "statevector-estimator": Contestant("statevector_estimator", "qiskit"),
}
