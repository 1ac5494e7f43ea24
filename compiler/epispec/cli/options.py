"""What happens to every command's options: none is dropped in silence, and no output replaces an input."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import typer
from typer.core import TyperCommand

from epispec import guard
from epispec.cli.common import state
from epispec.cli.idle import idle_options
from epispec.cli.plotting import check_figure
from epispec.diagnostics import notify
from epispec.literals.misreadings import number_meant
from epispec.literals.numbers import has_two_readings, read_number
from epispec.names import canonical

Click: TypeAlias = Any  # Click's classes: some releases of Typer import them, and others have private copies

_FORMULAS = (
    "--observe",
    "--of",
    "--cost",
    "--harm",
    "--minimise",
    "--terminal",
    "--lyapunov",
    "--until",
    "--step",
)


class Command(TyperCommand):
    """An option whose value is a Path names an output."""

    def make_parser(self, ctx: Click) -> Click:
        parser: Click = super().make_parser(ctx)
        parse = parser.parse_args

        def parse_with_numbers(args: list[str]) -> Any:
            values, *rest = parse(args)
            for option in self._options():
                if option.type.name.startswith(("int", "float")) and isinstance(values.get(option.name), str):
                    values[option.name] = _plain_number(option, values[option.name])
            return values, *rest

        parser.parse_args = parse_with_numbers
        return parser

    def parse_args(self, ctx: Click, args: list[str]) -> list[str]:
        given = list(args)
        rest: list[str] = super().parse_args(ctx, args)
        self._warn_of_repeats(ctx, given)
        return rest

    def invoke(self, ctx: Click) -> Any:
        values = {option.opts[0]: ctx.params.get(option.name) for option in self._options()}
        outputs = {
            option.opts[0]: Path(values[option.opts[0]])
            for option in self._options()
            if option.type.name == "path" and values[option.opts[0]] is not None
        }
        more = ctx.params.get("more") or ()
        formulas = " ".join(map(str, [*more, *(values.get(option) for option in _FORMULAS)]))
        state.mentioned = set(map(canonical, re.findall(r"\w+", formulas)))
        if "--plot" in values:
            check_figure(ctx.params)
        with guard.command_writing(outputs):
            for option, reason in idle_options(str(self.name), values, more):
                notify("W152", f"{option} has no effect: {reason}", hint="leave it out")
            return super().invoke(ctx)

    def _options(self) -> list[Click]:
        return [one for one in self.params if one.param_type_name == "option"]

    def _warn_of_repeats(self, ctx: Click, args: list[str]) -> None:
        """Click keeps the last value, and scripts may rely on that. A second parse collects them all."""
        single = {one.name: copy.copy(one) for one in self._options() if not one.multiple}
        for option in single.values():
            option.multiple = True
        collecting = TyperCommand(self.name, params=[single.get(one.name, one) for one in self.params])
        every: Mapping[str, Any] = collecting.make_parser(ctx).parse_args(args)[0]
        for name, option in single.items():
            values = every.get(name)
            written = [_as_written(option, value) for value in values] if isinstance(values, list) else []
            for dropped in dict.fromkeys(one for one in written if one != written[-1]):
                message = f"{dropped} has no effect: {self.name} takes one, and uses the last, {written[-1]}"
                notify("W152", message, hint="leave one out, or run the command once for each")


def _as_written(option: Click, value: object) -> str:
    if option.is_flag:
        return str((option.secondary_opts if value is False and option.secondary_opts else option.opts)[0])
    return f"{option.opts[0]} {value}"


def _plain_number(option: Click, text: str) -> str:
    """`10,000` or `1 × 10⁻⁶` as Click can read it. What is no number is left for Click to refuse."""
    number, is_whole = read_number(text), option.type.name.startswith("int")
    if meant := number_meant(text):
        raise typer.BadParameter(f"write {meant} for '{text}'", param_hint=option.opts[0])
    if number is None or text.isdecimal() or (has_two_readings(text) and ("." if is_whole else ",") in text):
        return text
    return str(int(number)) if is_whole and number.is_integer() else repr(number)
