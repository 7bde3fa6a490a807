"""The options of the chain's stages, stated once for every command that runs a chain."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import typer

from firbeam.cli.options import flag

Stages: TypeAlias = dict[str, Any]  # keywords of `Chain`


def _number(name: str, metavar: str, help: str) -> tuple[Any, None]:
    return Annotated[float | None, typer.Option(name, metavar=metavar, help=help)], None


def _switch(name: str, help: str) -> tuple[Any, bool]:
    return Annotated[bool, flag(name, help)], False


_OPTIONS: dict[str, tuple[Any, object]] = {
    "adapt": _switch("--adapt", "Go on learning the mics, the talker and the noise. Adds 32 ms."),
    "adapt_s": _number("--adapt-seconds", "S", "How long --adapt remembers.  [default: 3]"),
    "dereverb": _switch("--dereverb", "Take out late reverberation, in the same 32 ms."),
    "follow": _switch("--follow", "Pass only the beam that points at whoever is speaking."),
    "post_filter": _switch("--post-filter", "Turn down what is not the talker, in the same 32 ms."),
    "post_filter_db": _number(
        "--post-filter-db", "DB", "The most that the post-filter turns down.  [default: 10]"
    ),
    "agc": _switch("--agc", "Bring speech to a steady level, with a limiter."),
    "agc_db": _number("--agc-db", "DBFS", "The level that --agc gives speech.  [default: -23]"),
}


def with_stages(command: Callable[..., None]) -> Callable[..., None]:
    """Put the stages' options in place of a command's parameter `stages`, which then gets them."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        stages = {keyword: given.pop(keyword) for keyword in _OPTIONS}
        command(stages=stages, **given)

    options = [
        inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
        for keyword, (kind, default) in _OPTIONS.items()
    ]
    parameters = list(inspect.signature(command).parameters.values())
    place = [each.name for each in parameters].index("stages")
    parameters[place : place + 1] = options
    vars(run)["__signature__"] = inspect.Signature(parameters)  # which is what Typer reads
    return run
