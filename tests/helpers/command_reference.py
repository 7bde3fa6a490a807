"""Writes docs/commands.md from what each command's --help prints."""

from pathlib import Path

from typer.main import get_command

from firbeam.cli.main import app

PAGE = Path(__file__).parents[2] / "docs/commands.md"
INTRODUCTION = """# Commands

<!-- Made by tests/helpers/command_reference.py. Change the commands' help, and run that. -->

This page is each command's `--help`. `firbeam --install-completion` sets up shell completion.
Results go to stdout; progress, notes and warnings go to stderr.

| Exit status | Meaning |
|---|---|
| 0 | Done. |
| 1 | A device, disk or solver failed. |
| 2 | Bad input. |
| 3 | The spec cannot be met, or no design was found. |
"""
DETAILS = {
    "spec": "spec.md#presets",
    "design": "spec.md",
    "report": "reports.md",
    "process": "processing.md",
    "enhance": "enhancing.md",
    "devices": "live.md",
    "live": "live.md",
    "score": "scoring.md",
    "check": "check.md",
    "export": "export.md",
    "paper": "evidence/paper.md",
    "simulate far-field": "simulations.md#far-field",
    "simulate mismatch": "simulations.md#mismatch",
    "simulate room": "simulations.md#room",
}


def commands(group, words=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def row(parameter):
    names = [each for each in parameter.opts + parameter.secondary_opts if each.startswith("-")]
    usage = f"{', '.join(names)} {parameter.metavar or ''}".strip()
    cells = f"`{usage}`", " ".join((parameter.help or "").split())
    return "| " + " | ".join(each.replace("|", r"\|") for each in cells) + " |\n"


def section(name, command):
    details = f" See [the details]({DETAILS[name]})." if name in DETAILS else ""
    example = command.epilog.removeprefix("Example: ")
    rows = "".join(row(each) for each in command.params if not each.hidden)
    return (
        f"\n## {name}\n\n{' '.join(command.help.split())}{details}\n\n"
        f"```console\n$ {example}\n```\n\n| Give | Meaning |\n|---|---|\n{rows}"
    )


def commands_page():
    return INTRODUCTION + "".join(section(*each) for each in commands(get_command(app)))


if __name__ == "__main__":
    PAGE.write_text(commands_page(), "utf-8")
