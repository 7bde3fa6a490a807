"""`firbeam report`."""

from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import flag, option, output_option
from firbeam.cli.terminal import print_json, print_note, spinner

app = typer.Typer()


@app.command(epilog="Example: firbeam report speech.json -o speech.html --mismatch --audio")
def report(
    design: options.DesignOrBank,
    output: Annotated[
        Path | None, output_option("FILE", "Write an html, png, svg or pdf file.")
    ] = None,
    spec: Annotated[
        str | None, option("SPEC", "Judge by this spec instead of the design's own.")
    ] = None,
    mismatch: Annotated[
        bool, flag("--mismatch", "Add a simulation of mismatched mics to the page.")
    ] = False,
    audio: Annotated[
        bool, flag("--audio", "Add a simulated room to listen to on the page.")
    ] = False,
    all_plots: Annotated[
        bool, flag("--all-plots", "Draw every plot in a picture. A page has them all.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show each limit beside what a design achieves."""
    from dataclasses import replace

    from firbeam.cli.inputs import load_spec, spec_files
    from firbeam.cli.tables import figures_json, print_figures
    from firbeam.core import Beamformer, InputError
    from firbeam.core.files.output import check_output

    if design.is_dir():
        from firbeam.cli.bank import report_folder

        if spec or mismatch or audio:
            raise InputError("--spec, --mismatch and --audio are for one design. Name its file.")
        report_folder(design, output, as_json=as_json)
        return
    beamformer, inputs = Beamformer.load(design), [design]
    if spec:
        from firbeam.design import complete

        wanted = beamformer.filled_in(load_spec(spec))
        beamformer = replace(beamformer, spec=complete(wanted) if wanted.files else wanted)
        inputs += spec_files(spec, wanted)
    if beamformer.spec is None:
        raise InputError(f"{design} holds no spec to judge it by. Give one with --spec.")
    if (mismatch or audio) and not (output and output.suffix.lower() == ".html"):
        raise InputError("--mismatch and --audio add to the HTML page. Give -o FILE.html too.")
    if output:
        from firbeam.plot.pages.design import save_report

        check_output(output, inputs)
        with spinner("Drawing"):
            save_report(beamformer, output, mismatch=mismatch, audio=audio, all_plots=all_plots)
    if as_json:
        print_json(figures_json(beamformer))
    else:
        print_figures(beamformer)
    if output:
        print_note(f"Saved {output}")
