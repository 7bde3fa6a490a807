"""`firbeam simulate`."""

import typer

from firbeam.cli.simulate import far_field, mismatch, room

app = typer.Typer(
    no_args_is_help=True,
    help="Try designs in simulated air: in the far field, with real mics, and in rooms.",
    epilog="Example: firbeam simulate room speech.json -o room",
)
for commands in (far_field, mismatch, room):
    app.add_typer(commands.app)
