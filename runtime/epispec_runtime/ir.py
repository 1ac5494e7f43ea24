"""Writing LLVM IR as text, with Python's operators and `with` blocks.

`llvmlite.ir` takes longer to build a model than the model takes to run, and has no vector intrinsics.
Nothing here carries a fast-math flag, so a run gives the same bits in any lane of any width.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias


class Type(NamedTuple):
    """A scalar, or a vector of `width` of them."""

    scalar: str
    width: int = 1

    def __str__(self) -> str:
        return self.scalar if self.width == 1 else f"<{self.width} x {self.scalar}>"

    def times(self, width: int) -> Type:
        return Type(self.scalar, width)

    @property
    def suffix(self) -> str:
        """How the name of an intrinsic spells it."""
        scalar = {"double": "f64", "ptr": "p0"}.get(self.scalar, self.scalar)
        return scalar if self.width == 1 else f"v{self.width}{scalar}"


REAL, INT, BOOL, PTR, VOID = Type("double"), Type("i64"), Type("i1"), Type("ptr"), Type("void")

Operand: TypeAlias = "Value | float"


class Value:
    """The result of an instruction. In an operation a number or a scalar spreads to the other's width."""

    __slots__ = ("function", "name", "type")

    def __init__(self, function: Function, type: Type, name: str) -> None:
        self.function, self.type, self.name = function, type, name

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a Value is known only when the code runs: use Function.when or Function.select")

    def _binary(self, real: str, whole: str, left: Operand, right: Operand) -> Value:
        a, b = self.function.alike(left, right)
        return self.function.emit(a.type, f"{real if a.type.scalar == 'double' else whole} {a}, {b.name}")

    def _compare(self, real: str, whole: str, other: Operand) -> Value:
        a, b = self.function.alike(self, other)
        test = f"fcmp {real}" if a.type.scalar == "double" else f"icmp {whole}"
        return self.function.emit(BOOL.times(a.type.width), f"{test} {a}, {b.name}")

    def __add__(self, other: Operand) -> Value:
        """A pointer moves by a number of 8-byte cells."""
        if self.type == PTR:
            cells = other if isinstance(other, Value) else f"i64 {other}"
            return self.function.emit(PTR, f"getelementptr double, {self}, {cells}")
        return self._binary("fadd", "add", self, other)

    def __radd__(self, other: float) -> Value:
        return self._binary("fadd", "add", other, self)

    def __sub__(self, other: Operand) -> Value:
        return self._binary("fsub", "sub", self, other)

    def __rsub__(self, other: float) -> Value:
        return self._binary("fsub", "sub", other, self)

    def __mul__(self, other: Operand) -> Value:
        return self._binary("fmul", "mul", self, other)

    def __rmul__(self, other: float) -> Value:
        return self._binary("fmul", "mul", other, self)

    def __truediv__(self, other: Operand) -> Value:
        return self._binary("fdiv", "sdiv", self, other)

    def __rtruediv__(self, other: float) -> Value:
        return self._binary("fdiv", "sdiv", other, self)

    def __and__(self, other: Operand) -> Value:
        return self._binary("", "and", self, other)

    def __or__(self, other: Operand) -> Value:
        return self._binary("", "or", self, other)

    def __xor__(self, other: Operand) -> Value:
        return self._binary("", "xor", self, other)

    def __lshift__(self, other: Operand) -> Value:
        return self._binary("", "shl", self, other)

    def __rshift__(self, other: Operand) -> Value:
        """Zeros come in from the left."""
        return self._binary("", "lshr", self, other)

    def __invert__(self) -> Value:
        return self ^ -1

    def __neg__(self) -> Value:
        return self.function.emit(self.type, f"fneg {self}") if self.type.scalar == "double" else 0 - self

    def __abs__(self) -> Value:
        return self.function.intrinsic("fabs", self)

    def __lt__(self, other: Operand) -> Value:
        return self._compare("olt", "slt", other)

    def __le__(self, other: Operand) -> Value:
        return self._compare("ole", "sle", other)

    def __gt__(self, other: Operand) -> Value:
        return self._compare("ogt", "sgt", other)

    def __ge__(self, other: Operand) -> Value:
        return self._compare("oge", "sge", other)

    def equals(self, other: Operand) -> Value:
        return self._compare("oeq", "eq", other)

    def differs(self, other: Operand) -> Value:
        """True too if either is NaN."""
        return self._compare("une", "ne", other)

    def lane(self, position: Value | int) -> Value:
        if self.type.width == 1:
            return self
        where = self.function.typed(position, INT)
        return self.function.emit(self.type.times(1), f"extractelement {self}, {where}")

    def cast(self, instruction: str, to: Type) -> Value:
        """`bitcast`, `uitofp`, `sitofp`, `fptosi`, `zext` and so on, lane by lane."""
        wanted = to.times(self.type.width)
        return self.function.emit(wanted, f"{instruction} {self} to {wanted}")

    def opaque(self) -> Value:
        """The same pointer. LLVM can't see how a loop moves it, and so spends no time on each use of it."""
        return self.cast("ptrtoint", INT).cast("inttoptr", PTR)

    def any(self) -> Value:
        """Whether any lane of a mask is set."""
        return self if self.type.width == 1 else self._packed().differs(0)

    def count(self) -> Value:
        """How many lanes of a mask are set."""
        return self.function.intrinsic("ctpop", self._packed().cast("zext", INT))

    def first(self) -> Value:
        """The first lane of a mask that is set. There must be one."""
        f = self.function
        return f.call("llvm.cttz.i64", INT, self._packed().cast("zext", INT), f.constant(1, BOOL))

    def _packed(self) -> Value:
        bits = Type(f"i{self.type.width}")
        return self.function.emit(bits, f"bitcast {self} to {bits}")

    def shifted(self, lanes: int) -> Value:
        """Each number moves up by so many lanes, and zeros come in."""
        width = self.type.width
        order = ", ".join(f"i32 {width + lane - lanes}" for lane in range(width))
        shuffle = f"shufflevector {self.type} zeroinitializer, {self}, <{width} x i32> <{order}>"
        return self.function.emit(self.type, shuffle)


class Variable:
    """A place in memory that holds one value of a type."""

    def __init__(self, address: Value, type: Type) -> None:
        self.address, self.type = address, type

    def get(self) -> Value:
        return self.address.function.load(self.address, self.type)

    def set(self, value: Operand, where: Value | None = None) -> None:
        """Assign it, or only its lanes `where` a mask is set."""
        f = self.address.function
        new = f.typed(value, self.type)
        f.store(new if where is None else f.select(where, new, self.get()), self.address)


class Repeat:
    """A loop that goes on until it is left."""

    def __init__(self, function: Function, end: str) -> None:
        self._function, self._end = function, end

    def leave_if(self, condition: Value) -> None:
        f = self._function
        onward = f.fresh("b")
        f.branch(condition, self._end, onward)
        f.begin(onward)


class Function:
    """A function that is being written. Instructions go at its end."""

    def __init__(self, module: Module, name: str, takes: Sequence[Type], returns: Type) -> None:
        self.module, self.name, self.returns = module, name, returns
        self.arguments = [Value(self, type, f"%a{position}") for position, type in enumerate(takes)]
        self._count = 0
        self._allocations: list[str] = []
        self._lines: list[str] = []

    def __len__(self) -> int:
        return len(self._lines)

    def fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def emit(self, type: Type, instruction: str) -> Value:
        name = self.fresh("%v")
        self._lines.append(instruction if type == VOID else f"{name} = {instruction}")
        return Value(self, type, name)

    def constant(self, number: float, type: Type = REAL) -> Value:
        if type.scalar == "double":
            text = "0x" + struct.pack(">d", number).hex()
        else:
            text = "null" if type.scalar == "ptr" else str(int(number))
        return Value(self, type, text if type.width == 1 else f"splat ({type.scalar} {text})")

    def typed(self, operand: Operand, type: Type) -> Value:
        """A number as a constant of this type, or a scalar spread to its width."""
        if not isinstance(operand, Value):
            return self.constant(operand, type)
        if operand.type.width == type.width:
            return operand
        wide = operand.type.times(type.width)
        first = self.emit(wide, f"insertelement {wide} poison, {operand}, i64 0")
        return self.emit(wide, f"shufflevector {first}, {wide} poison, <{type.width} x i32> zeroinitializer")

    def alike(self, *operands: Operand) -> list[Value]:
        types = [operand.type for operand in operands if isinstance(operand, Value)]
        widest = max(types, default=REAL)
        return [self.typed(operand, widest) for operand in operands]

    def vector(self, lanes: Sequence[Value]) -> Value:
        if len(lanes) == 1:
            return lanes[0]
        made = Value(self, lanes[0].type.times(len(lanes)), "poison")
        for position, lane in enumerate(lanes):
            made = self.emit(made.type, f"insertelement {made}, {lane}, i64 {position}")
        return made

    def select(self, condition: Value, then: Operand, otherwise: Operand) -> Value:
        a, b = self.alike(then, otherwise)
        if condition.type.width > a.type.width:
            a, b = (self.typed(value, condition.type) for value in (a, b))
        return self.emit(a.type, f"select {condition}, {a}, {b}")

    def least(self, first: Operand, second: Operand) -> Value:
        """The smaller, or `second` if either is NaN."""
        a, b = self.alike(first, second)
        return self.select(a < b, a, b)

    def greatest(self, first: Operand, second: Operand) -> Value:
        """The larger, or `second` if either is NaN."""
        a, b = self.alike(first, second)
        return self.select(a > b, a, b)

    def fused(self, a: Operand, b: Operand, c: Operand) -> Value:
        """`a * b + c`, in one instruction where the CPU has it."""
        return self.intrinsic("fmuladd", a, b, c)

    def intrinsic(self, name: str, *operands: Operand) -> Value:
        """`llvm.<name>`, where the operands and the result have one type."""
        values = self.alike(*operands)
        return self.call(f"llvm.{name}.{values[0].type.suffix}", values[0].type, *values)

    def reduce(self, name: str, vector: Value) -> Value:
        """`llvm.vector.reduce.<name>`."""
        if vector.type.width == 1:
            return vector
        return self.call(f"llvm.vector.reduce.{name}.{vector.type.suffix}", vector.type.times(1), vector)

    def call(self, callee: Function | Value | str, returns: Type, *arguments: Value) -> Value:
        """Call a function of this module, a pointer, or an intrinsic or C function by its name."""
        if isinstance(callee, str):
            takes = ", ".join(str(argument.type) for argument in arguments)
            self.module.declarations[callee] = f"declare {returns} @{callee}({takes})"
        name = f"@{callee}" if isinstance(callee, str) else callee.name
        name = f"@{name}" if isinstance(callee, Function) else name
        return self.emit(returns, f"call {returns} {name}({', '.join(map(str, arguments))})")

    def load(self, address: Value, type: Type = REAL) -> Value:
        return self.emit(type, f"load {type}, {address}, align {_alignment(type)}")

    def store(self, value: Value, address: Value) -> None:
        self.emit(VOID, f"store {value}, {address}, align {_alignment(value.type)}")

    def copy(self, target: Value, source: Value, cells: Value) -> None:
        self.call("llvm.memcpy.p0.p0.i64", VOID, target, source, cells * 8, self.constant(0, BOOL))

    def variable(self, type: Type, first: Operand | None = None) -> Variable:
        name = self.fresh("%v")
        self._allocations.append(f"{name} = alloca {type}")
        variable = Variable(Value(self, PTR, name), type)
        if first is not None:
            variable.set(first)
        return variable

    def begin(self, label: str) -> None:
        self._lines.append(f"{label}:")

    def jump(self, label: str) -> None:
        self._lines.append(f"br label %{label}")

    def branch(self, condition: Value, then: str, otherwise: str) -> None:
        self._lines.append(f"br {condition}, label %{then}, label %{otherwise}")

    def leave(self, value: Operand | None = None) -> None:
        """Return. A function that returns nothing needs none at its end."""
        self._lines.append("ret void" if value is None else f"ret {self.typed(value, self.returns)}")
        self.begin(self.fresh("b"))

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """Code that runs if the condition holds, in any lane."""
        then, after = self.fresh("b"), self.fresh("b")
        self.branch(condition.any(), then, after)
        self.begin(then)
        yield
        self.jump(after)
        self.begin(after)

    @contextmanager
    def repeat(self) -> Iterator[Repeat]:
        top, end = self.fresh("b"), self.fresh("b")
        self.jump(top)
        self.begin(top)
        yield Repeat(self, end)
        self.jump(top)
        self.begin(end)

    @contextmanager
    def loop(self, stop: Value | int, start: Value | int = 0, step: int = 1) -> Iterator[Value]:
        """`for i in range(start, stop, step)`."""
        counter = self.variable(INT, start)
        with self.repeat() as turns:
            position = counter.get()
            turns.leave_if(position >= stop)
            yield position
            counter.set(position + step)

    def __str__(self) -> str:
        head = f"define {self.returns} @{self.name}({', '.join(map(str, self.arguments))}) noinline #0"
        last = "ret void" if self.returns == VOID else "unreachable"
        return "\n".join([f"{head} {{", *self._allocations, *self._lines, last, "}"])


def _alignment(type: Type) -> int:
    return 1 if type.scalar in ("i1", "i8") else 4 if type.scalar == "i32" else 8


class Module:
    """Functions that are compiled together. `str(module)` is the IR."""

    def __init__(self) -> None:
        self.declarations: dict[str, str] = {}
        self._functions: list[Function] = []

    def function(self, name: str, takes: Sequence[Type], returns: Type = VOID) -> Function:
        self._functions.append(Function(self, name, takes, returns))
        return self._functions[-1]

    def __str__(self) -> str:
        # Without the width, x86 splits 512-bit vectors in two.
        attributes = 'attributes #0 = { nounwind "min-legal-vector-width"="512" }'
        return "\n".join([*self.declarations.values(), *map(str, self._functions), attributes, ""])
