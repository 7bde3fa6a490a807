"""A bank's report: its beams drawn together, as a picture or a page."""

from collections.abc import Sequence
from pathlib import Path

from firbeam.core.aliases import FilePath
from firbeam.core.bank_figures import measure_bank
from firbeam.core.beamformer import Beamformer
from firbeam.core.files.output import write_text
from firbeam.plot.banks import bank_panels
from firbeam.plot.drawing import save_figure
from firbeam.plot.pages.rendering import is_page, pictures, render
from firbeam.plot.panels import in_grid
from firbeam.plot.tables import (
    BANK_MEANS,
    bank_summary,
    beam_table,
    crossover_table,
    describe_misses,
    describe_worst,
)


def save_bank_report(beams: Sequence[Beamformer], path: FilePath) -> None:
    """Write the report of a bank.

    Parameters
    ----------
    beams
        Designs for one array, as `load_bank` returns them.
    path
        Its suffix picks the format: html, png, svg or pdf.

    Examples
    --------
    >>> from firbeam.design import design_bank, preset
    >>> bank = design_bank(preset("circular"), [0, 120, 240], baseline="delay-and-sum")
    >>> firbeam.plot.save_bank_report(bank, "bank.png")
    """
    is_html, bank = is_page(path), measure_bank(beams)
    panels, sentences = bank_panels(beams, bank), [describe_misses(beams), describe_worst(bank)]
    if not is_html:
        save_figure(in_grid(panels, bank_summary(beams), sentences), path)
        return
    page = render(
        "bank.html",
        title=Path(path).stem,
        summary=bank_summary(beams),
        verdict=sentences[0],
        is_met=not any(beam.figures.missed for beam in beams),
        worst=sentences[1],
        means=BANK_MEANS,
        beams=beam_table(beams, bank),
        crossovers=crossover_table(bank),
        leading=pictures(panels),
    )
    write_text(path, page)
