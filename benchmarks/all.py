"""Run the comparison and the benchmarks of single parts, one after another, and keep their tables in build/.

Any arguments go to compare.py, such as --quick or --time-limit 10.
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
SCRIPTS = (
    "latency", "planning", "matrix_product", "dense", "gradients", "classical_control", "translation",
    "scheduling", "calibration", "network", "optimisations", "prediction", "runtime_agreement", "sampling",
)  # fmt: skip


def main() -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(__doc__)
        return 0
    output = HERE.parent / "build"
    output.mkdir(exist_ok=True)
    subprocess.run([sys.executable, "-m", "obppp_plugins"], check=True)
    failed = []
    for name, arguments in [("compare", sys.argv[1:]), *((name, []) for name in SCRIPTS)]:
        run = subprocess.run(
            [sys.executable, HERE / f"{name}.py", *arguments], stdout=subprocess.PIPE, text=True
        )
        (output / f"{name}.md").write_text(run.stdout, encoding="utf-8")
        print(f"\n# {name}.py\n{run.stdout}", flush=True)
        failed += [name] * bool(run.returncode)
    print(f"The tables are in {output}.", *(f"{name}.py failed." for name in failed), file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
