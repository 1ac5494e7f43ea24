"""Why a part of a program has no formula."""

from typing import Self

from epispec.diagnostics import Place, SpecError, fault

AS_ARITHMETIC = "write this part as plain arithmetic, or add it to the spec by hand"
_ONE_BY_ONE = "write out the equation of each compartment, or write the spec by hand with an index"


class Obstacle(str):
    """Words for what can't be followed, with their hint. Plain words get `AS_ARITHMETIC`."""

    hint: str

    def __new__(cls, what: str, hint: str) -> Self:
        made = super().__new__(cls, what)
        made.hint = hint
        return made


VECTOR_CODE = Obstacle("vector code", _ONE_BY_ONE)
LOOP = Obstacle("a loop", _ONE_BY_ONE)
DECORATED = Obstacle("a function with a decorator", AS_ARITHMETIC)


class Unreadable(Exception):
    """An operation has no formula. The evaluator makes an unknown or a refused value of it."""

    def __init__(self, what: str) -> None:
        super().__init__(what)
        self.what = what


def no_formula(function: str) -> Unreadable:
    hint = "a spec has no such function; if it is your own, put it in this file, or its file in this folder"
    if function in ("approx", "interp", "interp1", "spline", "pchip"):
        hint = 'put a plain name in its place, import again, and in the spec define it as series("table.csv")'
    return Unreadable(Obstacle(f"the function '{function}'", hint))


def refusal(what: str, place: Place, hint: str = "") -> SpecError:
    hint = hint or (what.hint if isinstance(what, Obstacle) else AS_ARITHMETIC)
    return fault("E641", f"can't import {what}", place, hint)
