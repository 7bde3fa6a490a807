"""`firbeam simulate mismatch`."""

from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import option

app = typer.Typer()


@app.command(
    epilog="Example: firbeam simulate mismatch speech.json --gain-db 1 --phase-deg 3 "
    "--max-ripple-db 2 --min-attenuation-db 8"
)
def mismatch(
    designs: options.Designs,
    gain_db: options.GainError = None,
    phase_deg: options.PhaseError = None,
    position_mm: options.PositionError = None,
    trials: Annotated[int, option("N", "How many units to build.")] = 1000,
    max_ripple_db: options.Ripple = None,
    min_attenuation_db: options.Attenuation = None,
    max_loss_db: options.Loss = None,
    sweep_wng_db: Annotated[
        str | None, option("LIST", "Redesign at these WNG floors, as in -10,-5,0, and compare.")
    ] = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    output: options.Picture = None,
    as_json: options.Json = False,
) -> None:
    """Estimate the yield of units whose mics differ in gain, phase and position.

    With no errors given, they are the spec's tolerance, or else 0.5 dB, 2 degrees and 0.5 mm.
    Once one is given, the others are zero.
    """
    from firbeam.cli.simulate import batch

    beamformers = batch.load_designs(designs, output)
    from firbeam.cli import tables
    from firbeam.cli.simulate.values import mic_errors, number_list
    from firbeam.core.beamformer import spec_of
    from firbeam.simulations import Tolerance, simulate_mismatch, sweep_wng_floor

    errors = mic_errors(gain_db, phase_deg, position_mm)
    settings = {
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
        results = batch.for_each(beamformers, simulate_mismatch, **settings)
        records = batch.records_of(results)
    else:
        specs = {name: spec_of(each) for name, each in beamformers.items()}
        sweeps = batch.for_each(
            specs, sweep_wng_floor, floors_db=number_list(sweep_wng_db), **settings
        )
        records = [
            {"design": name, "floors": [floor.as_dict() for floor in floors]}
            for name, floors in sweeps.items()
        ]
    if as_json:
        batch.print_records(records)
    elif sweep_wng_db is None:
        tables.print_mismatch(results)
    else:
        tables.print_sweep(sweeps)
    if output:
        from firbeam.plot.drawing import save_figure
        from firbeam.plot.simulations import draw_mismatch, draw_sweep

        save_figure(draw_mismatch(results) if sweep_wng_db is None else draw_sweep(sweeps), output)
