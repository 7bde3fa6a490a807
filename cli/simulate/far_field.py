"""`firbeam simulate far-field`."""

from typing import Annotated

import typer

from firbeam.cli.simulate.options import (
    AttenuationOption,
    DesignsArgument,
    LossOption,
    PictureOption,
    RippleOption,
    SeedOption,
    option,
)
from firbeam.cli.terminal import JsonOption

app = typer.Typer()


@app.command("far-field", epilog="Example: firbeam simulate far-field speech.json --distance-m 0.3")
def far_field(
    designs: DesignsArgument,
    distance_m: Annotated[
        float | None, option("M", "Bring the sources this near, and show where the spec breaks.")
    ] = None,
    max_ripple_db: RippleOption = None,
    min_attenuation_db: AttenuationOption = None,
    max_loss_db: LossOption = None,
    seed: SeedOption = 0,
    output: PictureOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure the beam with anechoic sources at all angles, beside its prediction."""
    from firbeam.cli.simulate.batch import for_each, load_designs, print_records

    beamformers = load_designs(designs, output)
    from firbeam.cli import tables
    from firbeam.simulations import simulate_far_field

    results = for_each(
        beamformers,
        simulate_far_field,
        distance_m=distance_m,
        max_ripple_db=max_ripple_db,
        min_attenuation_db=min_attenuation_db,
        max_loss_db=max_loss_db,
        seed=seed,
    )
    if as_json:
        print_records([{"design": name} | each.as_dict() for name, each in results.items()])
    else:
        tables.print_far_field(results)
    if output:
        from firbeam.plot.drawing import save_figure
        from firbeam.plot.simulations import draw_far_field

        save_figure(draw_far_field(results), output)
