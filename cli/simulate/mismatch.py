"""`firbeam simulate mismatch`."""

from typing import Annotated

import typer

from firbeam.cli.simulate.options import (
    AttenuationOption,
    DesignsArgument,
    GainOption,
    LossOption,
    PhaseOption,
    PictureOption,
    PositionOption,
    RippleOption,
    SchedulerOption,
    SeedOption,
    WorkersOption,
    option,
)
from firbeam.cli.terminal import JsonOption

app = typer.Typer()


@app.command(
    epilog="Example: firbeam simulate mismatch speech.json --gain-db 1 --phase-deg 3 "
    "--max-ripple-db 2 --min-attenuation-db 8"
)
def mismatch(
    designs: DesignsArgument,
    gain_db: GainOption = None,
    phase_deg: PhaseOption = None,
    position_mm: PositionOption = None,
    trials: Annotated[int, typer.Option(metavar="N", help="How many units to build.")] = 1000,
    max_ripple_db: RippleOption = None,
    min_attenuation_db: AttenuationOption = None,
    max_loss_db: LossOption = None,
    sweep_wng_db: Annotated[
        str | None, option("LIST", "Redesign at these WNG floors, as in -10,-5,0, and compare.")
    ] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    output: PictureOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate the yield of units whose mics differ in gain, phase and position.

    With no errors given, they are the spec's tolerance, or else 0.5 dB, 2 degrees and 0.5 mm.
    Once one is given, the others are zero.
    """
    from firbeam.cli.simulate.batch import for_each, load_designs, print_records

    beamformers = load_designs(designs, output)
    from firbeam.cli import tables
    from firbeam.cli.simulate.values import mic_errors, number_list
    from firbeam.core.beamformer import spec_of
    from firbeam.simulations import Tolerance, simulate_mismatch, sweep_wng_floor

    errors = mic_errors(gain_db, phase_deg, position_mm)
    options = {
        "tolerance": Tolerance(**errors) if errors else None,
        "trials": trials,
        "max_ripple_db": max_ripple_db,
        "min_attenuation_db": min_attenuation_db,
        "max_loss_db": max_loss_db,
        "seed": seed,
        "workers": workers,
        "scheduler": scheduler,
    }
    if sweep_wng_db is None:
        results = for_each(beamformers, simulate_mismatch, **options)
        records = [{"design": name} | each.as_dict() for name, each in results.items()]
    else:
        specs = {name: spec_of(each) for name, each in beamformers.items()}
        sweeps = for_each(specs, sweep_wng_floor, floors_db=number_list(sweep_wng_db), **options)
        records = [
            {"design": name, "floors": [floor.as_dict() for floor in floors]}
            for name, floors in sweeps.items()
        ]
    if as_json:
        print_records(records)
    elif sweep_wng_db is None:
        tables.print_mismatch(results)
    else:
        tables.print_sweep(sweeps)
    if output:
        from firbeam.plot.drawing import save_figure
        from firbeam.plot.simulations import draw_mismatch, draw_sweep

        save_figure(draw_mismatch(results) if sweep_wng_db is None else draw_sweep(sweeps), output)
