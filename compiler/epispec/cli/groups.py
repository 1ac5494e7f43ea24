"""Options that go together are declared once, as a TypedDict, and reach a command as one argument."""

import inspect
from collections.abc import Callable
from typing import Any, get_args, is_typeddict

Parameter = inspect.Parameter


def with_groups_spread(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer should see it, with an option for each key. A flag is off, and the rest None."""
    parameters = inspect.signature(command).parameters
    groups = {
        name: one.annotation.__annotations__
        for name, one in parameters.items()
        if is_typeddict(one.annotation)
    }
    if not groups:
        return command

    def gathered(**values: Any) -> None:
        together = {name: {key: values.pop(key) for key in keys} for name, keys in groups.items()}
        command(**values, **together)

    spread = []
    for name, one in parameters.items():
        spread += [_option(key, kind) for key, kind in groups[name].items()] if name in groups else [one]
    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {one.name: one.annotation for one in spread}
    return gathered


def _option(name: str, kind: Any) -> Parameter:
    default = False if get_args(kind)[0] is bool else None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)
