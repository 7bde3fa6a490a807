"""`firbeam export`."""

from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.characters import printable
from firbeam.cli.options import option, output_option
from firbeam.cli.terminal import print_json, print_note, print_table

app = typer.Typer()


@app.command(epilog="Example: firbeam export speech.json --to c -o speech.h")
def export(
    design: options.Design,
    to: Annotated[
        str,
        option("FORMAT", "wav, csv, txt, minidsp, npy, mat, c, brutefir, camilladsp or pipewire."),
    ],
    output: Annotated[Path, output_option("PATH", "The file to write.")],
    name: Annotated[
        str | None, option("TEXT", "Of the C arrays or the virtual microphone.")
    ] = None,
    channels: options.Channels = None,
    device: Annotated[
        str | None, option("NAME", "The array, as CamillaDSP or PipeWire names it.")
    ] = None,
    device_channels: Annotated[
        int | None, option("N", "How many channels the array delivers.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write a design for firmware, a sound server or another program."""
    from firbeam import runtime
    from firbeam.core import Beamformer

    beamformer = Beamformer.load(design)
    exported = runtime.export(
        beamformer,
        output,
        to=to,
        name=name,
        channels=channels,
        device=device,
        device_channels=device_channels,
        keep=[design],
    )
    figures, paths = exported.q15_figures, [str(path) for path in exported.paths]
    if as_json:
        print_json(vars(exported) | {"paths": paths, "q15_figures": figures and figures.as_dict()})
        return
    for path in paths:
        print_note(f"Wrote {path}")
    print_note("An export carries only the taps: no stage, such as --adapt or --post-filter.")
    if exported.command:
        print_note("To run it:")
        print(printable(exported.command))
    if figures:
        pairs = zip(beamformer.figures.limits, figures.limits, strict=True)
        rows = (
            (f"{a.name} ({a.unit})", f"{a.required:g}", f"{a.achieved:.3f}", f"{b.achieved:.3f}")
            for a, b in pairs
        )
        print_table(("", "Limit", "Float", "q15"), rows)
    if exported.q15_max_error is not None:
        print(f"The q15 output errs by at most {exported.q15_max_error:.2e}; full scale is 1.")
