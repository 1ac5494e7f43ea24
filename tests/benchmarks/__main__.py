"""Runs every benchmark, or those that are named, each in a process of its own."""

import subprocess
import sys

NAMES = (
    *("engine", "random_runs", "stiff", "delays", "noise", "fractional"),
    *("process", "scaling", "check", "r0", "periodic"),
    *("equilibria", "proofs", "control", "fitting", "large_fit", "posterior", "diagrams", "editor"),
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], check=True)
