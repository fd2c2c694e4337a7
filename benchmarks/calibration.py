"""Compare `stds`, `precision` and `error_bound` with the true errors of truncated values.

Each circuit of composed.py runs under the default routing, on each forced route, and under cuts that a user
might give. Known values need circuits that are easier than those that users truncate. So the scheduler's
budgets are divided by `SHRINK`, and the dense route is left out, which would answer every narrow circuit.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from composed import Register, composed
from measure import print_table
from obppp_plugins import OBPPPEstimator, Truncation, TruncationWarning
from obppp_plugins._routes import registry
from obppp_plugins._routes.paths import refinement
from obppp_plugins._scheduler import policy

SHRINK = 200
PROOF_SHRINKS = SHRINK, 8
"""For the work that a proof may take, by turns. The first leaves more to estimates."""
ROUNDING = 1e-11
"""Of the observable's scale. A smaller error is that of floats, and such a value is no truncated case."""
HELD_OUT = 10_000
"""The first seed that no constant was chosen on."""
LEAST_CASES, LEAST_COVERED, MOST_STDS = 2000, {"proved": 0.997, "estimated": 0.99}, 10
BY_ROUNDING = "proved, by rounding"


class Sample(NamedTuple):
    """One value. `met` is the precision that was asked for if no warning came, and otherwise infinite."""

    seed: int
    pieces: str
    qubits: int
    request: str
    method: str
    evidence: str
    error: float
    std: float
    bound: float
    met: float
    seconds: float


def requests(rng: np.random.Generator, layers: int) -> Iterator[tuple[str, dict[str, Any], float]]:
    """Yield (a name, the estimator's arguments, the precision as a share of the scale)."""
    yield "default", {}, 0.0
    for method in ("auto", "auto", "paths", "paths", "mps", "network"):
        yield "default" if method == "auto" else method, {"method": method}, 10 ** rng.uniform(-3.5, -1)
    cuts = [
        Truncation(min_coefficient=10 ** rng.uniform(-3.7, -1.7)),
        Truncation(max_terms=int(10 ** rng.uniform(2, 4))),
        Truncation(max_weight=int(rng.integers(2, 5)), min_coefficient=1e-3),
        Truncation(max_path_weight=int(layers * rng.uniform(1.5, 2.3)), min_coefficient=1e-3),
    ]
    yield "given cuts on paths", {"truncation": cuts[rng.integers(len(cuts))]}, 0.0
    yield "given bond", {"truncation": Truncation(max_bond=int(2 ** rng.uniform(1.5, 4.2)))}, 0.0


def sample(seed: int, case: Register, name: str, options: dict[str, Any], share: float) -> Iterator[Sample]:
    """Yield the sample of one request, unless the route declines or the value is right to rounding."""
    scale, start = float(np.abs(case.observable.coeffs).sum()), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncationWarning)
        job = OBPPPEstimator(threads=1, progress=False, seed=seed, **options).run(
            [case[:2]], precision=share * scale
        )
        try:
            (result,) = job.result()
        except ValueError as error:
            if options.get("method") == "network" and "No route" in str(error):
                return
            raise
    met = np.inf if not share or any(each.category is TruncationWarning for each in caught) else share
    facts, missed = result.metadata, abs(float(result.data.evs) - case.value) / scale
    if missed > ROUNDING:
        yield Sample(
            seed, " + ".join(case.pieces), case.circuit.num_qubits, name, facts["method"], facts["evidence"],
            missed, float(result.data.stds) / scale, facts["error_bound"] / scale, met,
            time.process_time() - start,
        )  # fmt: skip


def samples_of(seed: int, only: Sequence[str] | None) -> list[Sample]:
    """Return the samples of one circuit."""
    case, rng = composed(seed), np.random.default_rng([seed, 1])
    with ExitStack() as stack:
        for name in "EXACT_WORK", "QUICK_WORK", "LONG_WORK", "SHORT_WORK":
            stack.enter_context(patch.object(policy, name, getattr(policy, name) / SHRINK))
        stack.enter_context(
            patch.object(refinement, "PROOF_WORK", refinement.PROOF_WORK / PROOF_SHRINKS[seed % 2])
        )
        routes = [route for route in registry.ROUTES if route.method != "dense"]
        stack.enter_context(patch.object(registry, "ROUTES", routes))
        chosen = [each for each in requests(rng, case.circuit.depth() + 1) if not only or each[0] in only]
        return [found for request in chosen for found in sample(seed, case, *request)]


def kind(each: Sample) -> str:
    """Return the evidence. A bar that is the rigorous bound cannot fail, so such proofs stand apart."""
    if each.evidence != "proved":
        return each.evidence
    return BY_ROUNDING if 3 * each.std < each.bound * (1 - 1e-9) else "proved, by `error_bound`"


def covered(samples: Sequence[Sample]) -> float:
    """Return the share of the errors that are within 3 stds."""
    return float(np.mean([each.error <= 3 * each.std + ROUNDING for each in samples]))


def worst(samples: Sequence[Sample]) -> float:
    """Return the largest error in units of its stds."""
    return max((each.error - ROUNDING) / max(each.std, 1e-300) for each in samples)


def rows(samples: Sequence[Sample], key: Callable[[Sample], tuple[str, ...]]) -> Iterator[tuple[object, ...]]:
    """Yield a row for each key. Values without evidence cannot fail, and have no coverage."""
    for name in sorted(set(map(key, samples))):
        group = [each for each in samples if key(each) == name]
        width = np.median([each.std / each.error for each in group])
        figures = f"{covered(group):.1%}", f"{worst(group):.1f}", f"{width:.1f}"
        yield *name, len(group), *(["–"] * 3 if group[0].evidence == "none" else figures)


def verdicts(samples: Sequence[Sample]) -> Iterator[tuple[str, object, bool]]:
    """Yield (a target, what was measured, whether that meets it)."""
    yield f"At least {LEAST_CASES:,} truncated cases", len(samples), len(samples) >= LEAST_CASES
    for evidence, name in ("proved", BY_ROUNDING), ("estimated", "estimated"):
        group, least = [each for each in samples if kind(each) == name], LEAST_COVERED[evidence]
        share = covered(group) if group else 0.0
        yield f"3·stds covers {least:.1%} of those {name}", f"{share:.2%}", share >= least
    most = worst(group) if group else np.inf
    yield f"No estimate is off by {MOST_STDS}·stds", f"{most:.1f}", most < MOST_STDS
    failed = sum(each.error > each.bound + ROUNDING for each in samples)
    yield "`error_bound` never fails, and exact values are exact", failed, not failed


def report(samples: Sequence[Sample]) -> None:
    """Print the tables, and the worst misses."""
    figures = ["Cases", "Error ≤ 3·`stds`", "Largest error / `stds`", "Median `stds` / error"]
    print_table(["Evidence", *figures], rows(samples, lambda each: (kind(each),)))
    print_table(["Request", "Evidence", *figures], rows(samples, lambda each: (each.request, kind(each))))
    met = [each.error / each.met for each in samples if each.met < np.inf]
    circuits, wide = len({each.seed for each in samples}), sum(each.qubits > 30 for each in samples)
    print(f"\n{circuits} circuits; {wide} cases have over 30 qubits.")
    print(f"Of {len(met)} precisions that were met, {sum(each > 3 for each in met)} are off by over 3 times.")
    print_table(
        ["Target", "Measured", "Met"], ((*row, "yes" if ok else "NO") for *row, ok in verdicts(samples))
    )
    misses = sorted((each for each in samples if covered([each]) < 1), key=lambda each: -worst([each]))
    print_table(
        ["Seed", "Pieces", "Request", "Route", "Evidence", "Error", "`stds`"],
        (
            (e.seed, e.pieces, e.request, e.method, e.evidence, f"{e.error:.1e}", f"{e.std:.1e}")
            for e in misses[:25]
        ),
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", type=int, default=330)
    parser.add_argument("--first-seed", type=int, default=HELD_OUT)
    parser.add_argument("--only", nargs="+", help="only these requests, such as default or mps")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    parser.add_argument("--keep", type=Path, help="a file of samples by circuit, from which a run goes on")
    arguments = parser.parse_args(argv)
    lines = arguments.keep.read_text().splitlines() if arguments.keep and arguments.keep.exists() else []
    found = {seed: [Sample(*each) for each in samples] for seed, samples in map(json.loads, lines)}
    seeds = [
        seed
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.circuits)
        if seed not in found
    ]
    with ProcessPoolExecutor(arguments.processes) as pool:
        run = map if arguments.processes == 1 else pool.map
        for seed, samples in zip(seeds, run(partial(samples_of, only=arguments.only), seeds), strict=True):
            found[seed] = samples
            if arguments.keep:
                with arguments.keep.open("a") as file:
                    print(json.dumps([seed, samples]), file=file)
    report([each for samples in found.values() for each in samples])


if __name__ == "__main__":
    main()
