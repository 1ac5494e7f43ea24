"""Starts the `epispec` program."""

import atexit
import gc


def main() -> None:
    # Most commands are short and make little garbage, so collecting it would take a third of their time.
    gc.disable()
    from epispec.cli import main as program

    gc.freeze()
    gc.set_threshold(300_000)
    gc.enable()
    atexit.register(gc.freeze)
    program.main()


if __name__ == "__main__":
    main()
