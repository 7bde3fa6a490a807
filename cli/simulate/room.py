"""`firbeam simulate room`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli.chain_options import (
    FollowOption,
    PostFilterDbOption,
    PostFilterOption,
    read_designs,
)
from firbeam.cli.simulate.options import (
    DesignsArgument,
    GainOption,
    PhaseOption,
    PositionOption,
    SchedulerOption,
    WorkersOption,
    option,
)
from firbeam.cli.terminal import JsonOption, progress_bar

app = typer.Typer()


@app.command(
    epilog="Example: firbeam simulate room speech.json --target me.wav --interferer tv.wav@30 "
    "--rt60 0.4 -o room"
)
def room(
    designs: DesignsArgument,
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
    follow: FollowOption = False,
    post_filter: PostFilterOption = False,
    post_filter_db: PostFilterDbOption = None,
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
    gain_db: GainOption = None,
    phase_deg: PhaseOption = None,
    position_mm: PositionOption = None,
    seed: Annotated[int | None, option("N", "Seeds all that is random.  [default: 0]")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Write the audio and a figure here."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Put talkers in a room, and compare the beam with one mic and the baselines."""
    from firbeam.cli.simulate.batch import design_files, load_designs, named, print_records
    from firbeam.core import Beamformer

    beamformers: Mapping[str, Beamformer | list[Beamformer]]
    if follow:  # each folder is one bank
        beamformers = {name: read_designs([path])[1] for name, path in named(designs).items()}
    else:
        beamformers = load_designs(designs, None)
    from firbeam.cli import tables
    from firbeam.cli.simulate import values
    from firbeam.cli.simulate.room_folder import RoomFolder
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
    given = {name: Scene.load(path) for name, path in named(scene or []).items()}
    scenes = {
        name: values.overridden(each, settings, errors, target, interferer, distance_m, sir_db)
        for name, each in (given or {"": Scene()}).items()
    }
    inputs = design_files(designs) + (scene or [])
    inputs += [path for each in scenes.values() for path in each.files]
    folder = RoomFolder(output, list(scenes), list(beamformers), inputs) if output else None

    with progress_bar("Simulating") as progress:
        rows = simulate_rooms(
            list(beamformers.values()),
            scenes.values(),
            follow=follow,
            post_filter=post_filter,
            post_filter_db=post_filter_db,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    records = []
    for scene_name, row in zip(scenes, rows, strict=True):
        results = dict(zip(beamformers, row, strict=True))
        records += [{"design": name} | each.as_dict() for name, each in results.items()]
        if not as_json:
            tables.print_room(results, scene_name)
        if folder:
            folder.save(scene_name, results)
    if as_json:
        print_records(records)
