"""The `dfe:` block of a plain spec, which must not pass a guess off as the user's own values."""

import math
from dataclasses import replace

import numpy as np

from epispec.analysis.r0.next_generation import next_generation
from epispec.diagnostics import SpecError, notify
from epispec.expression.nodes import Num
from epispec.system.core import System
from epispec.system.parts import Piece, Quantity, levels_at


def with_plain_dfe(system: System) -> System:
    """With numbers in place of the guesses that are wrong. If there are none to give, without the block."""
    found = _corrections(system)
    if found is None:
        message = "the plain spec leaves 'dfe:' out, since it isn't known how this total is shared out"
        place = next(x.place for x in system.dfe.values() if any(piece.part_of for piece in x.pieces))
        notify("W143", message, place, "use the original spec for R0")
        return replace(system, dfe={})

    def corrected(given: Quantity) -> Quantity:
        elements = zip(given.element_names(), np.ndindex(given.shape), strict=True)
        pieces = [Piece(levels_at(given.indices, at), Num(found[x])) for x, at in elements if x in found]
        return replace(given, pieces=(*(() if len(pieces) == given.size else given.pieces), *pieces))

    return replace(system, dfe={name: corrected(given) for name, given in system.dfe.items()})


def _corrections(system: System) -> dict[str, float] | None:
    try:
        generation = next_generation(system)
    except SpecError:
        return None
    sample = generation.sample
    found = {
        name: float(f"{generation.dfe[name]:.12g}")
        for name, guess in generation.disease_free.guesses.items()
        if not math.isclose(sample.number(name), sample.evaluate(guess).item(), rel_tol=1e-9)
    }
    return None if any(map(math.isnan, found.values())) else found
