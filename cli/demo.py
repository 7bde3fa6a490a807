"""`firbeam demo`."""

from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import output_option
from firbeam.cli.terminal import print_json, print_text, spinner

app = typer.Typer()

_FILES = {
    "demo.html": "open this to listen",
    "before.wav": "one mic",
    "beam.wav": "the beam, as loud as the mic",
    "after.wav": "the beam and its post-filter, as loud as the mic",
    "adapted.wav": "the adaptive beam with every stage, as loud as the mic",
    "mix.wav": "all 7 mics, to try with `firbeam process`",
    "speech.json": "the design",
    "report.png": "its patterns, directivity and limits",
}


@app.command(epilog="Example: firbeam demo -o my-demo")
def demo(
    output: Annotated[Path, output_option("DIR", "The folder to write to.")] = Path("firbeam-demo"),
    as_json: options.Json = False,
) -> None:
    """Design a beam for speech, and try it on two synthetic voices in a simulated room."""
    with spinner("Demo") as show:
        from firbeam.cli.tables import print_room
        from firbeam.core.audio.files import write_audio
        from firbeam.core.files.output import check_folder, make_folder, together, write_text
        from firbeam.design import design, preset
        from firbeam.plot.drawing import save_figure
        from firbeam.plot.pages.demo import demo_page, demo_rows, describe_gains
        from firbeam.plot.panels import draw_report
        from firbeam.simulations import simulate_room
        from firbeam.simulations.rooms.result import at_one_loudness

        check_folder(output, _FILES)
        beamformer = design(preset("speech"), progress=lambda step: show(f"designing, {step}"))
        show("simulating the room")
        result = simulate_room(beamformer, post_filter=True)
        show("adapting")
        adapted = simulate_room(beamformer, adapt=True, dereverb=True, post_filter=True)
        result, adapted = at_one_loudness([result, adapted])
        show("drawing")
        page = demo_page(result, adapted)
        with together():
            save_figure(draw_report(beamformer), make_folder(output) / "report.png")
            result.save(output)
            write_text(output / "demo.html", page)
            write_audio(output / "adapted.wav", adapted.after, beamformer.sample_rate_hz)
            beamformer.save(output / "speech.json")

    if as_json:
        print_json({"design": "speech"} | result.as_dict() | {"adapted": adapted.as_dict()})
        return
    print_room(demo_rows(result, adapted))
    print_text(f"{' '.join(describe_gains(result, adapted))}\n\nIn {output}:")
    for name, text in _FILES.items():
        print_text(f"  {name:<13}{text}")
