"""`firbeam simulate room`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import flag, option, output_option
from firbeam.cli.stages import Stages, with_stages
from firbeam.cli.terminal import progress_bar

app = typer.Typer()


@app.command(
    epilog="Example: firbeam simulate room speech.json --target me.wav --interferer tv.wav@30 "
    "--rt60 0.4 -o room"
)
@with_stages
def room(
    designs: options.Designs,
    scene: Annotated[
        list[Path] | None,
        option("FILE", "A TOML scene, which the other options override. May be repeated."),
    ] = None,
    target: Annotated[
        str | None,
        option("WAV[@DEG]", "The talker.  [default: a synthetic voice in the look direction]"),
    ] = None,
    interferer: Annotated[
        list[str] | None,
        option(
            "WAV[@DEG]",
            "Another source. May be repeated. Here and in --target, @DEG alone keeps the "
            "synthetic voice, and @FILE gives measured impulse responses in place of the room.",
        ),
    ] = None,
    loudspeaker: Annotated[
        str | None, option("WAV[@DEG]", "Give the device a loudspeaker, which plays this.")
    ] = None,
    loudspeaker_m: Annotated[
        float | None, option("M", "How far that is from the array.  [default: 0.15]")
    ] = None,
    echo: Annotated[
        bool, flag("--echo", "Cancel the loudspeaker. Adds one if there is none.")
    ] = False,
    echo_tail_ms: options.EchoTail = None,
    *,
    stages: Stages,
    channels: Annotated[
        str | None, option("LIST", "The mics' channels in measured responses, as in 2-5.")
    ] = None,
    rt60: Annotated[
        float | None, option("S", "The reverberation time; 0 is anechoic.  [default: 0.3]")
    ] = None,
    size_m: Annotated[str | None, option("X,Y,Z", "The room's size.  [default: 6,5,3]")] = None,
    array_m: Annotated[
        str | None, option("X,Y,Z", "Where the array stands.  [default: near the middle]")
    ] = None,
    distance_m: Annotated[
        float | None, option("M", "How far away every source is.  [default: 1.5]")
    ] = None,
    max_order: Annotated[int | None, option("N", "Stop at reflections of this order.")] = None,
    sir_db: Annotated[
        float | None, option("DB", "The talker's level over each interferer.  [default: 0]")
    ] = None,
    snr_db: Annotated[
        float | None, option("DB", "The talker's level over each mic's noise.  [default: 30]")
    ] = None,
    gain_db: options.GainError = None,
    phase_deg: options.PhaseError = None,
    position_mm: options.PositionError = None,
    seed: Annotated[int | None, option("N", "Seeds all that is random.  [default: 0]")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    output: Annotated[
        Path | None, output_option("DIR", "Write the audio and a figure here.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Put talkers in a room, and compare the beam with one mic and the baselines."""
    from firbeam.cli.inputs import read_designs
    from firbeam.cli.simulate import batch
    from firbeam.core import Beamformer

    beamformers: Mapping[str, Beamformer | list[Beamformer]]
    if stages["follow"]:  # each folder is one bank
        beamformers = {name: read_designs([path])[1] for name, path in batch.named(designs).items()}
    else:
        beamformers = batch.load_designs(designs, None)
    from firbeam.cli import tables
    from firbeam.cli.simulate import values
    from firbeam.simulations import Scene, simulate_rooms

    settings = {
        "rt60_s": rt60,
        "size_m": size_m and values.number_list(size_m),
        "array_m": array_m and values.number_list(array_m),
        "max_order": max_order,
        "channels": channels,
        "snr_db": snr_db,
        "seed": seed,
    }
    errors = values.mic_errors(gain_db, phase_deg, position_mm)
    given = {name: Scene.load(path) for name, path in batch.named(scene or []).items()}
    echo = echo or echo_tail_ms is not None
    scenes = {}
    for name, each in (given or {"": Scene()}).items():
        own = each.loudspeaker
        if echo or loudspeaker or loudspeaker_m is not None:
            own = values.loudspeaker(each, loudspeaker, loudspeaker_m)
        scenes[name] = values.overridden(
            each, settings, errors, target, interferer, distance_m, sir_db, own
        )
    inputs = read_designs(designs)[0] + (scene or [])
    inputs += [path for each in scenes.values() for path in each.files]
    folder = batch.RoomFolder(output, list(scenes), list(beamformers), inputs) if output else None

    with progress_bar("Simulating") as progress:
        rows = simulate_rooms(
            list(beamformers.values()),
            scenes.values(),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            echo=int(echo),
            echo_tail_ms=echo_tail_ms,
            **stages,
        )
    results = {
        name: dict(zip(beamformers, row, strict=True))
        for name, row in zip(scenes, rows, strict=True)
    }
    if as_json:
        batch.print_records([each for row in results.values() for each in batch.records_of(row)])
    else:
        for name, row in results.items():
            tables.print_room(row, name)
    if folder:
        folder.save(results)
