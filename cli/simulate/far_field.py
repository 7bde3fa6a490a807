"""`firbeam simulate far-field`."""

from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import option

app = typer.Typer()


@app.command("far-field", epilog="Example: firbeam simulate far-field speech.json --distance-m 0.3")
def far_field(
    designs: options.Designs,
    distance_m: Annotated[
        float | None, option("M", "Bring the sources this near, and show where the spec breaks.")
    ] = None,
    max_ripple_db: options.Ripple = None,
    min_attenuation_db: options.Attenuation = None,
    max_loss_db: options.Loss = None,
    seed: options.Seed = 0,
    output: options.Picture = None,
    as_json: options.Json = False,
) -> None:
    """Measure the beam with anechoic sources at all angles, beside its prediction."""
    from firbeam.cli.simulate import batch

    beamformers = batch.load_designs(designs, output)
    from firbeam.cli import tables
    from firbeam.simulations import simulate_far_field

    results = batch.for_each(
        beamformers,
        simulate_far_field,
        distance_m=distance_m,
        max_ripple_db=max_ripple_db,
        min_attenuation_db=min_attenuation_db,
        max_loss_db=max_loss_db,
        seed=seed,
    )
    if as_json:
        batch.print_records(batch.records_of(results))
    else:
        tables.print_far_field(results)
    if output:
        from firbeam.plot.drawing import save_figure
        from firbeam.plot.simulations import draw_far_field

        save_figure(draw_far_field(results), output)
