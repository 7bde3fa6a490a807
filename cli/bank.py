"""`firbeam design --steer`, and `firbeam report` on a folder."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from firbeam.cli.inputs import doubts_of_aim
from firbeam.cli.tables import figures_json, print_bank
from firbeam.cli.terminal import print_json, print_note, spinner
from firbeam.core import Beamformer, InputError, measure_bank, save_bank
from firbeam.core.bank import MAX_BEAMS, bank_paths, read_bank
from firbeam.core.beamformer import spec_of
from firbeam.core.files.output import check_output
from firbeam.core.spec import Spec


def design_folder(
    spec: Spec,
    looks: str,
    folder: Path | None,
    *,
    baseline: str | None,
    suggest: bool,
    as_json: bool,
) -> None:
    from firbeam.cli.refusal import advising
    from firbeam.cli.verdict import depth_json, depths, print_depths
    from firbeam.design.bank import design_steered, steer

    looks_deg = directions(looks)
    if folder is None:
        raise InputError("Give the folder to write the bank to, as in -o bank.")
    bank_paths(folder, looks_deg)
    with spinner("Learning" if spec.recordings else "Reading"):
        steered = steer(spec, looks_deg)
    with advising(*steered, is_wanted=suggest), spinner("Designing") as progress:
        beams = design_steered(steered, baseline, progress)
    save_bank(beams, folder)
    for sentence in doubts_of_aim(spec, [spec_of(beam) for beam in beams]):
        print_note(sentence)
    found = depths(beams, spec)
    _report(beams, as_json, [depth_json(each, spec) for each in found])
    if not as_json:
        print_depths(beams, found)
    print_note(f"Saved {folder}")


def report_folder(folder: Path, output: Path | None, *, as_json: bool) -> None:
    found = read_bank(folder)
    beams = list(found.values())
    if output:
        from firbeam.plot.pages.bank import save_bank_report

        check_output(output, found)
        with spinner("Drawing"):
            save_bank_report(beams, output)
    _report(beams, as_json)
    if output:
        print_note(f"Saved {output}")


def directions(text: str) -> list[float]:
    """From a list such as 0,60,120, whose items may be ranges such as 0:360:45."""
    looks_deg: list[float] = []
    for item in text.replace("−", "-").replace("°", "").split(","):
        try:
            numbers = [float(each) for each in item.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
            raise InputError(
                f"--steer cannot read '{item}'. Give degrees as in 0,60,120, or as "
                "START:END:STEP, as in 0:360:45."
            )
        if len(numbers) == 1:
            looks_deg += numbers
            continue
        start, end, step = numbers
        count = (end - start) / step - 1e-9 if step else 0
        if not 0 < count <= MAX_BEAMS:
            raise InputError(
                f"--steer {item} must give 1 to {MAX_BEAMS} directions. It is START:END:STEP, and "
                "leaves out its end."
            )
        looks_deg += [round(start + step * each, 9) for each in range(math.ceil(count))]
    return looks_deg


def _report(
    beams: Sequence[Beamformer], as_json: bool, more: Sequence[dict[str, Any]] = ()
) -> None:
    """`more` has further JSON keys for each beam."""
    bank = measure_bank(beams)
    if as_json:
        figures = [figures_json(beam) for beam in beams]
        for own, keys in zip(figures, more, strict=False):
            own |= keys
        print_json(bank.as_dict() | {"beams": figures})
    else:
        print_bank(beams, bank)
