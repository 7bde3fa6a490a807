"""Rewrite the tables of docs/evidence/comparison.md, and redraw the manual's pictures.

Set FIRBEAM_TEST_DATA to the folder of real recordings, and run it from the repository's root.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from doc_tables import write_table

from firbeam.design import Spec, baseline, design, preset
from firbeam.measured import score
from firbeam.plot import beampattern, polar, save_report
from firbeam.plot.drawing import new_figure, save_figure
from firbeam.plot.simulations import draw_far_field, draw_mismatch, draw_sweep
from firbeam.plot.tables import level_range
from firbeam.runtime import process_file
from firbeam.simulations import (
    Scene,
    Source,
    Tolerance,
    simulate_far_field,
    simulate_mismatch,
    simulate_rooms,
    sweep_wng_floor,
)

PAGE = "comparison.md"
DATA = Path(os.environ.get("FIRBEAM_TEST_DATA", "data"))
TALKER = DATA / "speech/cmu_arctic_us_aew_a0001.wav"
INTERFERER = DATA / "speech/cmu_arctic_us_axb_a0004.wav"
ROUGH = Tolerance(gain_db=2, phase_deg=10, position_m=0.001)
UNITS = 10
METHODS = ("one mic", "delay-and-sum", "superdirective", "speech", "paper-3")


def scores(designs, scenes):
    """For each method, its score in each scene."""
    rows = simulate_rooms(list(designs.values()), scenes)
    own = {name: [row[n].scores["design"] for row in rows] for n, name in enumerate(designs)}
    return {name: own.get(name) or [row[0].scores[name] for row in rows] for name in METHODS}


def write_rooms(cases):
    for key, methods, digits in (
        ("band_gain_db", METHODS[1:], 1),
        ("snr_gain_db", METHODS[1:], 1),
        ("stoi", METHODS, 2),
    ):
        rows = {
            case: [np.mean([getattr(each, key) for each in found[name]]) for name in methods]
            for case, found in cases.items()
        }
        write_table(PAGE, key, ["Room", *methods], rows, digits)


def shoebox_cases(designs):
    for rt60_s in (0, 0.3, 0.6):
        scene = Scene(
            rt60_s=rt60_s,
            target=Source(file=TALKER, azimuth_deg=90),
            interferer=[Source(file=INTERFERER, azimuth_deg=30)],
        )
        name = f"RT60 {rt60_s} s" if rt60_s else "Anechoic"
        yield name, scores(designs, [scene])
        units = [scene.replace(mismatch=ROUGH, seed=seed) for seed in range(UNITS)]
        yield f"{name}, mismatched", scores(designs, units)


def office_case():
    """The first 7 mics of the office's line, 3 cm apart, hear sources at 89° and 51°."""
    closer = {"mics": 7, "spacing_m": 0.03}
    speech, paper = (preset(name).replace(array=closer) for name in ("speech", "paper-3"))
    # The shorter array cannot meet the presets' stopbands from as low a frequency.
    band = {"band_hz": [2000, 3400]}
    designs = {
        "speech": design(speech.replace(stopband=[speech.stopband[0].replace(**band)])),
        "paper-3": design(paper.replace(beam=paper.beam.replace(band_hz=[2000, 3500]))),
    }
    scene = Scene(
        target=Source(file=TALKER, response=DATA / "office-line32/rir_source_7.wav"),
        interferer=[Source(file=INTERFERER, response=DATA / "office-line32/rir_source_9.wav")],
        channels="1-7",
    )
    return "Measured office", scores(designs, [scene])


def write_directivity(beams):
    hz = [300, 500, 1000, 2000, 3400]
    rows = {name: beam.directivity_db(hz, 90) for name, beam in beams.items()}
    write_table(PAGE, "directivity", ["Method", *(f"{each} Hz" for each in hz)], rows)


def recorded(beam, take, reference=None):
    """The score of a beam on one of the real takes, or with no beam that of the middle mic."""
    recording = DATA / f"cmu-line7/{take}.wav"
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "beam.wav"
        process_file(beam or design(preset("speech")), recording, output)
        return score(recording, output, reference=reference)[bool(beam)]


def write_recordings(beams):
    """Each learned beam is scored on the take that it did not learn from."""
    spec = preset("speech").replace(stopband=(), beam={"look_deg": 90, "band_hz": [200, 3600]})
    pairs = {"one mic": (None, None)} | {name: (beam, beam) for name, beam in beams.items()}
    specs = {"learned, with no spec": Spec(array=spec.array)}
    specs |= {f"learned, {taps} taps": spec.replace(taps=taps) for taps in (64, 128, 256)}
    for name, each in specs.items():
        pairs[name] = [
            design(each.replace(recordings={"talker": DATA / f"cmu-line7/{take}.wav"}))
            for take in ("an103", "an101")
        ]
    rows = {}
    for name, (first, second) in pairs.items():
        found = recorded(second, "an103", DATA / "cmu-line7/an103-headset.wav")
        gains = [each.bands.band_gain_db for each in (recorded(first, "an101"), found)]
        rows[name] = [*gains, level_range(found.bands.speech_level_db), found.stoi, found.estoi]
    headings = ["Method", *(f"Loud-to-quiet gain, {take}" for take in ("an101", "an103"))]
    headings += ["Speech level", "STOI", "ESTOI"]
    write_table(PAGE, "recordings", headings, rows, [1, 1, 0, 3, 3])


def draw(speech):
    limits, images = {"max_ripple_db": 1.8, "min_attenuation_db": 8.5}, Path("docs/images")
    figure = new_figure(10.4, 3.7)
    beampattern(speech, figure.add_subplot(1, 2, 1))
    polar(speech, figure.add_subplot(1, 2, 2, polar=True))
    save_figure(figure, images / "pattern.png")
    save_report(speech, images / "report.png")
    save_figure(draw_far_field({"speech": simulate_far_field(speech)}), images / "far-field.png")
    units = simulate_mismatch(speech, **limits)
    save_figure(draw_mismatch({"speech": units}), images / "mismatch.png")
    floors = sweep_wng_floor(speech.spec, [-20, -10, -5, 0, 3, 5], **limits)
    save_figure(draw_sweep({"speech": floors}), images / "wng-sweep.png")


def main():
    designs = {name: design(preset(name)) for name in ("speech", "paper-3")}
    beams = {name: baseline(preset("speech"), name) for name in METHODS[1:3]} | designs
    fragile = preset("speech").replace(beam=preset("speech").beam.replace(min_wng_db=-20))
    beams["speech at −20 dB WNG"] = design(fragile)
    write_directivity(beams)
    write_recordings(beams)
    write_rooms(dict([*shoebox_cases(designs), office_case()]))
    draw(designs["speech"])


if __name__ == "__main__":
    main()
