"""What programs can rely on, as lines of text. At a release, save its output in tests/formats."""

import contextlib
import dataclasses
import importlib
import importlib.util
import inspect
import json
import tempfile
from pathlib import Path

import numpy as np
import typer
from takes import heard, hiss, save, voice
from typer.testing import CliRunner

from firbeam.cli.main import app

MODULES = ["cli", "core", "design", "measured", "plot", "runtime", "simulations", ""]
SPEC = """
sample_rate_hz = 8000
taps = 8
array = { mics = 4, spacing_m = 0.04 }
beam = { look_deg = 70, passband_deg = [65, 75], band_hz = [500, 3000], max_ripple_db = 2 }
stopband = [{ angles_deg = [[140, 180]], band_hz = [2000, 3000], min_attenuation_db = 3 }]
tolerance = { gain_db = 0.1 }
"""
COMMANDS = {
    "design": "design s.toml -o d.json",
    "report": "report d.json",
    "export": "export d.json --to c -o d.h",
    "far-field": "simulate far-field d.json",
    "near-field": "simulate far-field d.json --distance-m 1",
    "mismatch": "simulate mismatch d.json --trials 4 --workers 1",
    "sweep": "simulate mismatch d.json --trials 4 --workers 1 --sweep-wng-db 0",
    "room": "simulate room d.json --rt60 0 --workers 1 -o room",
    "check": "check d.json room/mix.wav --channels 1,3,2,4 --expect-deg 70",
    "paper": "paper --example 4",
    "bank": "design s.toml --steer 50,70 -o bank",
    "bank report": "report bank",
    "followed room": "simulate room bank --follow --rt60 0 --workers 1",
    "filtered room": "simulate room d.json --post-filter --rt60 0 --workers 1",
    "learned design": "design s.toml --talker take.wav -o learned.json",
    "learned report": "report learned.json",
    "score": "score take.wav beam.wav --reference clean.wav",
    "demo": "demo -o demo",
}


def python_names():
    """Each public name, with its members and its arguments."""
    for name in (f"firbeam.{each}".rstrip(".") for each in MODULES):
        module = importlib.util.find_spec(name) and importlib.import_module(name)
        for public in getattr(module, "__all__", ()):
            yield from described(f"{name}.{public}", getattr(module, public))


def described(path, value):
    yield path
    if inspect.isclass(value):
        ours = [each for each in value.__mro__ if each.__module__.startswith("firbeam")]
        yield from (
            f"{path} is a {each.__name__}" for each in value.__mro__ if issubclass(each, Exception)
        )
        members = {name for each in ours for name in [*vars(each), *inspect.get_annotations(each)]}
        for member in sorted(members - {"model_config", "model_post_init", "place"}):
            if not member.startswith("_") or member in ("__enter__", "__exit__"):
                yield from described(
                    f"{path}.{member}", inspect.getattr_static(value, member, None)
                )
        if hasattr(value, "model_fields"):
            for name, field in value.model_fields.items():
                yield f"{path} takes {name}="
                yield from [f"{path} needs {name}"] * field.is_required()
        elif dataclasses.is_dataclass(value) or any("__init__" in vars(each) for each in ours):
            yield from arguments(path, value.__init__)
    elif inspect.isfunction(function := getattr(value, "__func__", value)):
        yield from arguments(path, function)


def arguments(path, function):
    given = [
        each
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    for place, each in enumerate(given):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            continue
        yield f"{path} takes {each.name}="
        if each.kind != each.KEYWORD_ONLY:
            yield f"{path} takes {each.name} at {place}"
        if each.default is each.empty:
            yield f"{path} needs {each.name}"


def command_line(command=None, path="firbeam"):
    """Each command, with its flags and the number of its arguments."""
    command = command or typer.main.get_command(app)
    yield path
    positional = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = (
            [f"argument {positional.index(each) + 1}"]
            if each in positional
            else each.opts + each.secondary_opts
        )
        yield from (f"{path} takes {name}" for name in names)
        yield from [f"{path} needs {names[0]}"] * each.required
    for name, each in getattr(command, "commands", {}).items():
        yield from command_line(each, f"{path} {name}")


def json_keys(names=COMMANDS):
    """Those that these commands print. `devices` and `live` print the fields of classes."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("s.toml").write_text(SPEC)
        save_take()
        for name in names:
            words = [*COMMANDS[name].split(), "--json"]
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            yield from keys(f"{name} prints ", json.loads(result.stdout))


def save_take():
    """A talker and a fan at the mics of `SPEC`, a beam of them, and the talker alone."""
    positions_m, clean = np.outer(np.arange(4) - 1.5, [0.04, 0, 0]), voice()
    mics = heard(clean, positions_m, 70) + heard(hiss(len(clean), -12), positions_m, 150)
    mics += hiss(mics.shape, -30, seed=1)
    for name, audio in {"take": mics, "beam": mics.mean(axis=1), "clean": clean}.items():
        save(f"{name}.wav", audio)


def keys(path, value):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from keys(f"{path}.{key}", each)
    elif isinstance(value, list):
        for each in value:
            yield from keys(f"{path}[]", each)


def broken(released, now):
    """What a program written against the released lines would now trip over."""
    gone = {line for line in released - now if " needs " not in line}
    return gone | {
        line
        for line in now - released
        if " needs " in line and line.split(" needs ")[0] in released
    }


if __name__ == "__main__":
    print(*sorted({*python_names(), *command_line(), *json_keys()}), sep="\n")
