"""A Program as the runtime's solvers see it."""

from functools import cached_property
from typing import Any

from epispec.files import cache_folder
from epispec.lowering.program import Program
from epispec.targets.llvm.expansion import ExpansionWriter
from epispec.targets.llvm.recurrences import Recurrences
from epispec.targets.llvm.routines import routines_module
from epispec_runtime import jit
from epispec_runtime.kernel import Array, Expansion, ExpansionWork, Factoring, Routine, Slopes


class CompiledModel:
    """Compiles each part when it is first asked for."""

    def __init__(self, program: Program) -> None:
        self.program, self.shape = program, program.shape
        self._native: dict[int, jit.Library] = {}
        self._expansions: dict[int, Expansion] = {}
        self._factoring: dict[int, Factoring | None] = {}

    def native(self, lanes: int) -> jit.Library:
        if lanes not in self._native:
            text = str(routines_module(self.program, lanes, jit.native_width()))
            self._native[lanes] = jit.load(text, cache_folder())
        return self._native[lanes]

    @cached_property
    def _recurrences(self) -> Recurrences | None:
        return Recurrences.of(self.program)

    @cached_property
    def expansion_work(self) -> ExpansionWork | None:
        return self._recurrences.work if self._recurrences else None

    def expansion(self, lanes: int) -> Expansion:
        if lanes not in self._expansions:
            assert self._recurrences
            module = routines_module(self.program, lanes, jit.native_width())
            writer = ExpansionWriter(module, self.program, self._recurrences, lanes, jit.native_width())
            writer.write()
            library = jit.load(str(module), cache_folder())
            self._expansions[lanes] = Expansion(library, writer.row, len(self._recurrences.signed))
        return self._expansions[lanes]

    def factoring(self, lanes: int) -> Factoring | None:
        from epispec.targets.llvm.sparse_factors import factoring_ir, linearise

        if lanes not in self._factoring:
            factoring = None
            if linear := linearise(self.program):
                library = jit.load(factoring_ir(self.program, linear, lanes), cache_folder())
                factoring = Factoring(library, self.shape.states + len(linear.cells))
            self._factoring[lanes] = factoring
        return self._factoring[lanes]

    @cached_property
    def slopes(self) -> Slopes:
        from epispec.targets.llvm.looped_factors import LoopedFactors

        looped = LoopedFactors(self.program, jit.native_width())
        return Slopes(jit.load(looped.ir(), cache_folder()), looped.cells, looped.entries())

    def interpreted(self, name: str) -> Routine:
        from epispec.targets.numpy.interpreter import interpreted

        return interpreted(self.program, name)

    def rough_jacobian(self, frame: Array, state: Array) -> tuple[Array, tuple[Any, Any]]:
        from epispec.targets.numpy.interpreter import rough_jacobian

        return rough_jacobian(self.program, frame, state)
