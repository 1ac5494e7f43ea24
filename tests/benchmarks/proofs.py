"""The processor time of `stability` and `verify` on each bundled spec, or those named, as whole processes."""

import os
import subprocess
import sys

import epispec


def seconds(*arguments):
    start = sum(os.times()[2:4])
    done = subprocess.run([sys.executable, "-m", "epispec", *arguments], capture_output=True)
    if b"error[E007]" in done.stderr:  # a kind of model that the command doesn't take
        return "refused"
    done.check_returncode()
    return f"{sum(os.times()[2:4]) - start:.1f}"


def main():
    print("| Spec | `stability` (s) | with `--variant endemic` (s) | `verify` (s) |\n|---|---|---|---|")
    for name in sys.argv[1:] or epispec.examples():
        has_endemic = "endemic" in epispec.load(name).check().variants
        endemic = seconds("stability", name, "--variant", "endemic") if has_endemic else ""
        print(f"| `{name}` | {seconds('stability', name)} | {endemic} | {seconds('verify', name)} |")


if __name__ == "__main__":
    main()
