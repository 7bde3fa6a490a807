"""`firbeam paper`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firbeam.cli import options
from firbeam.cli.options import output_option
from firbeam.cli.terminal import print_json, print_note, print_table, print_text, spinner

if TYPE_CHECKING:
    from firbeam.design.paper import PaperResult, PaperRow

app = typer.Typer()

_HEADINGS = "Design", "", "Ripple dB", "Atten. dB", "Delay", "Deviation", "Cost", "Time s"
_NOTES = {
    3: "The uneven rows use mics at -12, -8.5, -3.5, 0.5, 3, 8 and 12 cm.",
    5: "The paper prints no spec: this is example 1 with a delay of 4.75 samples.",
    6: "The paper prints no spec: this is example 2 with a delay of 4.75 samples.",
    7: "The paper prints no spec: this is example 1.",
}


@app.command(epilog="Example: firbeam paper --example 3 -o figures")
def paper(
    example: Annotated[int | None, typer.Option(help="Run only this one, from 1 to 7.")] = None,
    output: Annotated[Path | None, output_option("DIR", "Draw the figures here.")] = None,
    as_json: options.Json = False,
) -> None:
    """Reproduce the tables of Nongpiur and Shpak."""
    from firbeam.core.files.output import make_folder, together
    from firbeam.design import reproduce_paper

    results = reproduce_paper(example)
    if output:
        make_folder(output)
    by_example: dict[int, list[PaperResult]] = {}
    with spinner("Designing") as progress:
        for result in results:
            by_example.setdefault(result.example, []).append(result)
            progress(f"example {result.example}, {result.name} is done")

    if as_json:
        print_json({"results": [_as_dict(each) for done in by_example.values() for each in done]})
    else:
        for number, done in by_example.items():
            rows = [row for result in done for row in _rows(result)]
            print_table(_HEADINGS, rows, title=f"Example {number}", align="ll")
            print_text("\n".join([*_remarks(number, done), ""]))
        print("Delay and deviation are in samples.")
    if output:
        from firbeam.plot.drawing import save_figure
        from firbeam.plot.paper import draw_example

        with together():
            for number, done in by_example.items():
                save_figure(draw_example(done), output / f"example-{number}.png")
        print_note(f"Saved the figures in {output}")


def _rows(result: "PaperResult") -> list[tuple[str, ...]]:
    rows = [(result.name, "firbeam", *_cells(result.measured), f"{result.seconds:.1f}")]
    if result.published:
        rows.append(("", "paper", *_cells(result.published), ""))
    if result.published_as_infeasible:
        rows.append(("", "paper", "not feasible", *[""] * 5))
    return rows


def _cells(row: "PaperRow") -> tuple[str, ...]:
    return (
        f"{row.ripple_db:.3f}",
        f"{row.attenuation_db:.2f}",
        f"{row.delay_samples:z.4f}",
        f"{round(row.delay_deviation_samples, 9):.3g}",
        "" if row.cost is None else f"{row.cost:.4f}",
    )


def _remarks(example: int, done: "list[PaperResult]") -> list[str]:
    remarks = [_NOTES[example]] if example in _NOTES else []
    for result in done:
        if result.beamformer.baseline:
            remarks.append(f"{result.name}: distortionless to {result.look_error:.1e}.")
        if missed := result.beamformer.figures.missed:
            remarks[-1] += f" It misses the spec: {missed[0]}."
    return remarks


def _as_dict(result: "PaperResult") -> dict[str, Any]:
    from dataclasses import asdict

    return {
        "example": result.example,
        "design": result.name,
        **asdict(result.measured),
        "look_error": result.look_error,
        "seconds": result.seconds,
        "published": result.published and asdict(result.published),
        "published_as_infeasible": result.published_as_infeasible,
        "note": _NOTES.get(result.example),
    }
