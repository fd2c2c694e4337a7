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


_EQUAL_CUTOFF = ("tilted-6x21", "tilted-12x21")
REFERENCE_SHARE = 0.1
"""The precision asked of a reference that is not exact, as a share of the workload's error."""
REFERENCE_SECONDS = 10
"""Its time limit."""


@dataclass(frozen=True)
class Contestant:
    """A simulator as it is entered.

    Attributes:
        driver: Its module in ``peers.drivers``.
        package: The distribution whose version is reported.
        default: Its ladder on the workloads that no pattern in ``special`` matches.
        fixed: Added to every setting.
        variants: Settings that change its speed only. They race on the cheap rungs, and the fastest goes on.
        share: If given, the one setting asks for this share of the workload's error as its precision.
        apart: Whether it needs the second environment, because its requirements clash with the others'.
    """

    driver: str
    package: str
    default: list[Setting] = field(default_factory=lambda: [{}])
    special: dict[str, list[Setting]] = field(default_factory=dict)
    fixed: Setting = field(default_factory=dict)
    variants: list[Setting] = field(default_factory=lambda: [{}])
    share: float | None = None
    apart: bool = False

    @property
    def is_ours(self) -> bool:
        return self.driver == "obppp"

    def ladder(self, case: Case) -> list[Setting]:
        if self.share is not None and case.tolerance is not None:
            return [{"default_precision": self.share * case.tolerance} | self.fixed]
        special = (ladder for pattern, ladder in self.special.items() if fnmatch(case.name, pattern))
        return [setting | self.fixed for setting in next(special, self.default)]


def _matrix_product(name: str) -> tuple[list[Setting], dict[str, list[Setting]]]:
    """Return the ladders of a limit on the discarded weight. Cases that must be exact start near its end."""
    exact = ("chain-100x4", "chain-8x2", "su2*", "classifier*", "mirror*", "carry*", "swap*")
    shots = {"shots*": _one_of(name, 1e-8)}  # fine enough that 4,096 shots cannot show the cut
    return descending(name, 6, 16, 1), dict.fromkeys(exact, _one_of(name, 1e-10, 1e-13, 1e-16, 1e-20)) | shots


_CUTOFFS = descending("cutoff", 2, 9)
_MONOPROP = dict.fromkeys(_EQUAL_CUTOFF, _one_of("cutoff", 1e-6))
_MONOPROP["*gradient"] = descending("cutoff", 3, 5, per_decade=6, pare=1e-6)
_OBPPP = dict.fromkeys(_EQUAL_CUTOFF, _one_of("min_coefficient", 1e-6))
_FOLDS = _one_of("fold", True, False)

CONTESTANTS = {
    "obppp": Contestant("obppp", "obppp-plugins", special=_OBPPP, share=1),
    "obppp-1-thread": Contestant("obppp", "obppp-plugins", special=_OBPPP, fixed={"threads": 1}, share=1),
    "obppp-exact": Contestant("obppp", "obppp-plugins", fixed={"exact": True}),
    "obppp-finer": Contestant(
        "obppp",
        "obppp-plugins",
        fixed={"time_limit": REFERENCE_SECONDS, "estimate": True},
        share=REFERENCE_SHARE,
    ),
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
    "quimb-network": Contestant(
        "quimb_network",
        "quimb",
        _one_of("max_bond", 2, 3, 4, 6, 8, 12, 16, 24, 32, 48),
        {"hex-ising-30": _one_of("max_bond", 6, 8, 12, 16, 24, 32, 48)},  # a coarse bond overflows there
        fixed={"threads": 1, "regauge": False},
    ),
    "ffsim": Contestant("ffsim", "ffsim"),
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
