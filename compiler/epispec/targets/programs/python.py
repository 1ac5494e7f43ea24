"""Python with NumPy."""

import json
import keyword
from collections.abc import Sequence

from epispec.expression.evaluate import Array
from epispec.expression.functions import BuiltIn
from epispec.targets.naming import one_line
from epispec.targets.programs.language import (
    GAP,
    Binding,
    Code,
    Frame,
    Language,
    Pick,
    call,
    commas,
    in_pairs,
    infix,
    shape_of,
    variables_of,
)


class Python(Language):
    template = "simulator.py.jinja"
    reserved = frozenset([*keyword.kwlist, "np", "float"])
    indent = "    "
    pi, nan, infinity = "np.pi", "np.nan", "np.inf"
    first = 0
    slides = True

    def operator(self, symbol: str, arrays: bool) -> str:
        return "**" if symbol == "^" else symbol

    def as_number(self, truth: Code) -> Code:
        return call("np.float64", truth)

    def as_float(self, literal: Code) -> Code:
        return call("np.float64", literal)

    def string(self, text: str) -> str:
        return json.dumps(one_line(text), ensure_ascii=False)

    def strings(self, items: Sequence[str | Code]) -> Code:
        if len(items) == 1 and isinstance(items[0], Code):
            return items[0]
        return Code(
            f"[{commas(f'*{item}' if isinstance(item, Code) else self.string(item) for item in items)}]"
        )

    def vector(self, scalars: Sequence[Code]) -> Code:
        return Code(f"np.array([{commas(scalars)}])")

    def table(self, values: Array) -> Code:
        if values.ndim == 2:
            rows = "".join(f"[{self.numbers(row)}],\n" for row in values)
            return Code(f"np.array([\n{rows}], float)")
        flat = Code(f"np.array([{self.numbers(values)}], float)")
        return flat if values.ndim == 1 else self.reshaped(flat, values.shape)

    def function(self, function: BuiltIn, arguments: Sequence[Code], arrays: bool) -> Code:
        return in_pairs(f"np.{function.numpy}", arguments)

    def logic(self, operator: str, operands: Sequence[Code], arrays: bool) -> Code:
        if operator == "not":
            negated = operands[0].within(Binding.ATOM)
            return Code(f"~{negated}", Binding.SIGN) if arrays else Code(f"not {negated}", Binding.LOGIC)
        if arrays:
            symbol = "&" if operator == "and" else "|"
            return infix(symbol, (operand.within(Binding.SIGN) for operand in operands), Binding.LOGIC)
        return infix(operator, (operand.within(Binding.COMPARISON) for operand in operands), Binding.LOGIC)

    def choice(self, condition: Code, then: Code, otherwise: Code, arrays: bool) -> Code:
        if arrays:
            return self.helper("where", condition, then, otherwise)
        first, test = then.within(Binding.LOGIC), condition.within(Binding.LOGIC)
        return Code(f"{first}{GAP}if {test}{GAP}else {otherwise}", Binding.CHOICE)

    def counting(self, first: int, last: int) -> Code:
        return call("np.arange", float(first), last + 1)

    def select(self, array: Code, picks: Sequence[Pick]) -> Code:
        if all(pick is None for pick in picks):
            return array
        return Code(f"{array.within(Binding.ATOM)}[{', '.join(map(_pick, picks))}]")

    def aligned(self, array: Code, axes: Sequence[str | None], frame: Frame) -> Code:
        has, wanted = [axis for axis in axes if axis], variables_of(frame)
        order = [has.index(variable) for variable in wanted if variable in has]
        if order != sorted(order):
            turned = "T" if len(order) == 2 else f"transpose{tuple(order)}"
            array = Code(f"{array.within(Binding.ATOM)}.{turned}")
        if set(wanted[len(wanted) - len(has) :]) == set(has):
            return array
        spread = ", ".join(":" if variable in has else "None" for variable in wanted)
        return Code(f"{array.within(Binding.ATOM)}[{spread}]")

    def filled(self, value: Code, frame: Frame) -> Code:
        shape = shape_of(frame) if len(frame) > 1 else shape_of(frame)[0]
        return call("np.zeros", shape) if value.text == "0" else call("np.full", shape, value, "float")

    def total(self, array: Code, kept: Frame, summed: Frame) -> Code:
        axes = tuple(range(len(kept), len(kept) + len(summed)))
        which = f"axis={axes if len(axes) > 1 else axes[0]}" if kept else ""
        return Code(f"{array.within(Binding.ATOM)}.sum({which})")

    def matrix_product(self, matrix: Code, other: Code, rank: int) -> Code:
        return infix("@", [matrix.within(Binding.ATOM), other.within(Binding.ATOM)], Binding.PRODUCT)

    def reshaped(self, flat: Code, shape: tuple[int, ...]) -> Code:
        return call(f"{flat}.reshape", *shape)

    def field(self, name: str, identifier: str) -> Code:
        return Code(f"p[{self.string(name)}]")

    def record(self, entries: Sequence[tuple[str, str]]) -> Code:
        return Code(f"{{{commas(f'{self.string(name)}: {variable}' for name, variable in entries)}}}")

    def remembered(self, name: str, identifier: str, otherwise: str) -> Code:
        self.helpers.add("remembered")
        return call("before.get", self.string(name), otherwise)

    def mapping(self, numbers: dict[str, str]) -> Code:
        return self.record(list(numbers.items()))

    def collection(self, variables: Sequence[str]) -> Code:
        return Code(f"[{commas(variables)}]")

    def assignment(self, target: object, value: Code) -> str:
        return f"{target} = {self._breakable(value, len(str(target)))}"

    def increment(self, target: Code, sign: str, value: Code) -> str:
        return f"{target} {sign}= {self._breakable(value, len(target.text))}"

    def _breakable(self, value: Code, used: int) -> str:
        """Python continues a line only inside brackets."""
        fits = len(self.lines(" " * (used + 4) + value.text)) == 1
        return value.text if fits else value.within(Binding.ATOM)

    def definition(
        self, name: str, arguments: str, purpose: str, body: list[str], results: dict[str, Code]
    ) -> str:
        returned = list(results.values())
        if len(returned) > 1:
            body = body + [line for item in results.items() for line in self.lines(self.assignment(*item))]
            returned = [Code(name) for name in results]
        inside = [f'"""{purpose}"""', *body, *self.lines(f"return {commas(returned)}")]
        return "\n".join([f"def {name}({arguments}):", *self.block(inside)])


def _pick(pick: Pick) -> str:
    if isinstance(pick, range):
        return f"{pick.start}:{pick.stop}"
    return ":" if pick is None else str(pick)
