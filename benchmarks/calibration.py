"""Compare `stds`, `precision` and `error_bound` with the true error of truncated runs."""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import families
from measure import print_table, workloads
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation, TruncationWarning
from obppp_plugins._scheduler import policy

ROUNDING = 1e-12
SMALL = {"max_memory": 12_000_000}
"""Ends a refinement that cannot reach its precision after a second, rather than at the budget."""
SHORT_WORK = 1e8
"""The budget of a precision in the deep families, where even a small memory would allow minutes of work."""
BOND_CUTS = "max_bond", "precision, mps"
LARGE_TERMS = 20_000
"""Runs this large can afford no finer run to check themselves against, so they are reported apart too."""


class Sample(NamedTuple):
    family: str
    common: bool
    cut: str
    noisy: bool
    terms: int
    error: float
    std: float
    bound: float
    precision_met: float
    """The precision that was asked for, if no warning came; otherwise infinite."""


def random_options(rng: np.random.Generator, layers: int) -> dict[str, dict]:
    return {
        "min_coefficient": {"truncation": Truncation(min_coefficient=10 ** rng.uniform(-4.0, -1.7))},
        "max_weight": {"truncation": Truncation(max_weight=int(rng.integers(2, 6)))},
        "max_path_weight": {
            "truncation": Truncation(
                max_path_weight=int(layers * rng.uniform(1.5, 2.3)), min_coefficient=1e-4
            )
        },
        "max_terms": {"truncation": Truncation(max_terms=int(10 ** rng.uniform(2, 4.7)))},
        "precision": {"default_precision": 10 ** rng.uniform(-1.7, -0.7), "method": "paths", **SMALL},
        "max_bond": {"truncation": Truncation(max_bond=int(2 ** rng.uniform(1.5, 5)))},
        "precision, mps": {"default_precision": 10 ** rng.uniform(-3, -1), "method": "mps", **SMALL},
    }


def sample(
    family: str, common: bool, cut: str, pub: tuple, noise: PauliNoise | None, truth: float, options: dict
) -> Iterator[Sample]:
    """Yield the run's sample unless it came out right to rounding."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncationWarning)
        result = OBPPPEstimator(noise=noise, threads=1, **options).run([pub]).result()[0]
    error, std, metadata = abs(float(result.data.evs) - truth), float(result.data.stds), result.metadata
    warned = any(each.category is TruncationWarning for each in caught)
    met = np.inf if warned else options.get("default_precision", np.inf)
    if error > ROUNDING:
        terms, bound = metadata["peak_terms"], metadata["error_bound"]
        yield Sample(family, common, cut, noise is not None, terms, error, std, bound, met)


def random_samples(family: families.Family, seeds: range, cuts: list[str] | None) -> Iterator[Sample]:
    common = family in families.COMMON
    for seed in seeds:
        rng = np.random.default_rng([seed, len(family.__name__)])
        # The other families are deep, and stronger noise would leave them no signal to lose.
        rates = [0.002, 0.01, 0.03] if common else [0.0005, 0.002, 0.005]
        noise = PauliNoise.depolarizing(rng.choice(rates)) if seed % 3 == 2 else None
        pub = family(rng, 10 if noise else 16 if common else 18)
        truth = float(OBPPPEstimator(noise=noise, method="dense").run([pub]).result()[0].data.evs)
        for cut, options in random_options(rng, pub[0].depth() + 1).items():
            if cuts is None or cut in cuts:
                with patch.object(policy, "LONG_WORK", policy.LONG_WORK if common else SHORT_WORK):
                    yield from sample(family.__name__, common, cut, pub, noise, truth, options)


def one_circuit(task: tuple[families.Family, int, list[str] | None]) -> list[Sample]:
    family, seed, cuts = task
    return list(random_samples(family, range(seed, seed + 1), cuts))


def eagle_samples(count: int) -> Iterator[Sample]:
    rng = np.random.default_rng(0)
    for index in range(count):
        case = "abc"[index % 3]
        pub, noise = (
            (*workloads.eagle(case), [rng.uniform(0.3, 1.5)]),
            PauliNoise.depolarizing(0.008) if index % 6 < 2 else None,
        )
        truth = float(OBPPPEstimator(noise=noise).run([pub]).result()[0].data.evs)
        cuts = {
            "min_coefficient": 10 ** rng.uniform(-4, -2),
            "max_terms": int(10 ** rng.uniform(1.5, 3.5)),
            "max_path_weight": int(rng.uniform(0.7, 1.1) * (60, 130, 180)[index % 3]),
        }
        for cut, setting in cuts.items():
            options = {"truncation": Truncation(**{cut: setting})}
            yield from sample("eagle a, b, c", True, cut, pub, noise, truth, options)


def summary(name: str, samples: list[Sample]) -> tuple[object, ...]:
    error, std, bound, met = np.array([(s.error, s.std, s.bound, s.precision_met) for s in samples]).T
    covered, ratio = np.mean(error <= 3 * std + ROUNDING), np.median(std / error)
    return (
        name,
        len(samples),
        f"{covered:.1%}",
        f"{ratio:.1f}",
        np.sum(error > 3 * met),
        np.sum(error > bound + ROUNDING),
    )


def report(samples: list[Sample]) -> None:
    groups = {
        "all": samples,
        "common families": [each for each in samples if each.common],
        "the same, along paths": [each for each in samples if each.common and each.cut not in BOND_CUTS],
        f"{LARGE_TERMS:,} terms or more": [each for each in samples if each.terms >= LARGE_TERMS],
        "noisy": [each for each in samples if each.noisy],
    }
    for key in (lambda each: f"`{each.cut}`", lambda each: each.family):
        for each in samples:
            groups.setdefault(key(each), []).append(each)
    header = [
        "Cases",
        "Number",
        "Error ≤ 3·`stds`",
        "Median `stds` / error",
        "False precisions",
        "Bound failed",
    ]
    print_table(header, (summary(name, group) for name, group in groups.items() if group))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", type=int, default=9, help="circuits of each family")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cuts", nargs="+", help="only these kinds of cut")
    parser.add_argument(
        "--tuning", action="store_true", help="use the families that the constants were chosen on"
    )
    arguments = parser.parse_args(argv)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.circuits)
    chosen = families.TUNING if arguments.tuning else families.HELD_OUT
    with ProcessPoolExecutor() as pool:
        tasks = [(family, seed, arguments.cuts) for family in chosen for seed in seeds]
        samples = [each for found in pool.map(one_circuit, tasks) for each in found]
    report(samples + ([] if arguments.tuning else list(eagle_samples(arguments.circuits))))


if __name__ == "__main__":
    main()
