"""`firbeam export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firbeam.cli import options
from firbeam.cli.characters import printable
from firbeam.cli.options import flag, option, output_option
from firbeam.cli.stages import Stages, with_stages
from firbeam.cli.terminal import print_json, print_note, print_table, spinner

if TYPE_CHECKING:
    from firbeam.core import Beamformer
    from firbeam.runtime import Exported
    from firbeam.runtime.export.costs import Cost

app = typer.Typer()

_FORMATS = (
    "With the stages: c-chain or ladspa. The taps alone: wav, csv, txt, minidsp, npy, mat, c, "
    "brutefir, camilladsp or pipewire."
)


@app.command(epilog="Example: firbeam export bank --to c-chain --follow --adapt -o firmware")
@with_stages
def export(
    design: options.DesignOrBank,
    to: Annotated[str, option("FORMAT", _FORMATS)],
    output: Annotated[Path, output_option("PATH", "The file, or a chain's folder, to write.")],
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
    device_rate: Annotated[
        int | None, option("HZ", "The rate of the chain or the DSP. By default the design's.")
    ] = None,
    *,
    echo: Annotated[
        bool, flag("--echo", "Cancel the playback. In PipeWire it is the default sink's monitor.")
    ] = False,
    echo_stereo: Annotated[bool, flag("--echo-stereo", "Cancel two channels of it.")] = False,
    echo_sink: Annotated[
        str | None, option("NAME", "Cancel what this PipeWire sink plays.")
    ] = None,
    echo_channels: Annotated[
        str | None, option("LIST", "Cancel the playback on these channels of the array.")
    ] = None,
    echo_tail_ms: options.EchoTail = None,
    stages: Stages,
    events: Annotated[
        bool, flag("--events", "A c-chain also tells of speech, silence and direction.")
    ] = False,
    gain_db: options.Gain = 0.0,
    as_json: options.Json = False,
) -> None:
    """Write a design, or the whole chain, for firmware, a sound server or another program."""
    from firbeam import runtime
    from firbeam.cli.inputs import read_designs

    designs, beams = read_designs([design])
    with spinner("Exporting"):
        exported = runtime.export(
            beams,
            output,
            to=to,
            name=name,
            channels=channels,
            device=device,
            device_channels=device_channels,
            device_rate_hz=device_rate,
            echo=echo,
            echo_stereo=echo_stereo,
            echo_sink=echo_sink,
            echo_channels=echo_channels,
            echo_tail_ms=echo_tail_ms,
            events=events,
            gain_db=gain_db,
            keep=designs,
            **stages,
        )
    if as_json:
        print_json(_as_dict(exported))
    elif exported.cost and exported.stage_costs:
        _print_chain(exported, exported.stage_costs | {"In all": exported.cost})
    else:
        _print_taps(exported, beams[0])


def _as_dict(exported: "Exported") -> dict[str, Any]:
    figures, cost, parts = exported.q15_figures, exported.cost, exported.stage_costs
    return {
        **vars(exported),
        "paths": [str(path) for path in exported.paths],
        "q15_figures": figures and figures.as_dict(),
        "cost": cost and cost._asdict(),
        "stage_costs": parts and {name: each._asdict() for name, each in parts.items()},
    }


def _print_chain(exported: "Exported", costs: dict[str, "Cost"]) -> None:
    main, *others = exported.paths
    if main.suffix == ".so":
        print_note(f"Wrote {main} and {others[0]}")
        _print_costs(costs, has_flash=False)
        print_note(
            "For a microphone, copy the config to ~/.config/pipewire/pipewire.conf.d/ and restart "
            "PipeWire. To run the plug-in on a file:"
        )
    else:
        print_note(f"Wrote {main} and {len(others)} files beside it")
        _print_costs(costs, has_flash=True)
        print_note("The flash is a Cortex-M7's at -O2, without libm. To build the example:")
    print(printable(str(exported.command)))


def _print_costs(costs: dict[str, "Cost"], *, has_flash: bool) -> None:
    each = costs.values()
    columns = {
        "RAM (bytes)": [f"{c.ram_bytes:,}" if c.ram_bytes is not None else "?" for c in each]
    }
    if has_flash:
        columns["Flash (bytes)"] = [f"{cost.flash_bytes:,}" for cost in each]
        columns["Of that, tables"] = [f"{cost.table_bytes:,}" for cost in each]
    columns["Delay (ms)"] = [f"{cost.delay_ms:.1f}" for cost in each]
    columns["Million operations a second"] = [f"{c.operations_per_s / 1e6:.1f}" for c in each]
    print_table(("", *columns), zip(costs, *columns.values(), strict=True))


def _print_taps(exported: "Exported", beamformer: "Beamformer") -> None:
    for path in exported.paths:
        print_note(f"Wrote {path}")
    print_note("This format carries only the taps. For the stages, export --to c-chain or ladspa.")
    if exported.command:
        print_note("To run it:")
        print(printable(exported.command))
    if figures := exported.q15_figures:
        pairs = zip(beamformer.figures.limits, figures.limits, strict=True)
        rows = (
            (f"{a.name} ({a.unit})", f"{a.required:g}", f"{a.achieved:.3f}", f"{b.achieved:.3f}")
            for a, b in pairs
        )
        print_table(("", "Limit", "Float", "q15"), rows)
    if exported.q15_max_error is not None:
        print(f"The q15 output errs by at most {exported.q15_max_error:.2e}; full scale is 1.")
