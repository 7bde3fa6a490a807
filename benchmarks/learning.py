"""Rewrite the tables and the chart of docs/evidence/learning.md.

Set FIRBEAM_TEST_DATA to the folder of real recordings, and run it from the repository's root.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from doc_tables import write_table
from scipy.signal import oaconvolve

from firbeam.design import Spec, baseline, design
from firbeam.plot.drawing import label, new_figure, save_figure
from firbeam.runtime import read_audio
from firbeam.simulations import Scene, Tolerance, simulate_room, simulate_rooms

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from takes import hiss, rejection_db, save, voice

PAGE = "learning.md"
DATA = Path(os.environ.get("FIRBEAM_TEST_DATA", "data"))
MOVES_DEG = (0, 5, 10, 20)
UNITS = 6


def spec(array, look_deg):
    beam = {"look_deg": look_deg, "band_hz": [200, 3600]}
    return Spec(sample_rate_hz=8000, taps=64, array=array, beam=beam)


def write_other_voice(folder):
    """Learn from voices at a and b, or from the one at b, and judge on other voices there."""
    turn = np.radians(45 * np.arange(8))
    plain = spec({"positions_m": 0.1 * np.column_stack([np.cos(turn), np.sin(turn)])}, 46)
    rivals, rows = [baseline(plain, "delay-and-sum"), design(plain)], {}

    def heard(speech, response):
        dry, wet = (read_audio(DATA / name, sample_rate_hz=8000)[0] for name in (speech, response))
        return oaconvolve(dry, wet, axes=0)

    for case in ("room1-near", "room1-far", "room2-near", "room2-far"):
        talker, teacher, other, first = (
            heard(f"speech/{name}.wav", f"rooms-circle8/{case}-{place}.wav")
            for name, place in (
                ("arctic_a0007", "a"),
                ("cmu_arctic_us_aew_a0001", "b"),
                ("cmu_arctic_us_axb_a0004", "b"),
                ("cmu_arctic_us_axb_a0004", "a"),
            )
        )
        both = np.pad(teacher, ((4000, 0), (0, 0))) / teacher.std()
        both[: len(first)] += first[: len(both)] / first.std()
        own = [
            design(plain.replace(recordings={kind: save(folder / "take.wav", audio)}))
            for kind, audio in (("talker", both), ("noise", teacher))
        ]
        one_mic_db = rejection_db(np.eye(8, 1), talker, other)
        name = case.replace("room", "Room ").replace("-", ", ")
        rows[name] = [
            rejection_db(each.taps, talker, other) - one_mic_db for each in (*rivals, *own)
        ]
    rows["Mean"] = np.mean(list(rows.values()), axis=0)
    write_table(
        PAGE,
        "noise",
        [
            "",
            "Delay-and-sum",
            "From the geometry",
            "`--talker`, both speaking",
            "`--noise`, the other alone",
        ],
        rows,
    )


def moving_talker(folder, seed):
    """True band gain and STOI of one unit: (moves, methods, 2)."""
    plain = spec({"mics": 7, "spacing_m": 0.04}, 70)
    rivals = [design(plain), baseline(plain, "delay-and-sum")]

    def scene(name, azimuth_deg, noise_seed):
        fan = save(folder / f"fan{noise_seed}.wav", hiss(48000, 0, noise_seed))
        return Scene(
            target={"file": save(folder / f"{name}.wav", voice(name)), "azimuth_deg": azimuth_deg},
            interferer=[{"file": fan, "azimuth_deg": 150, "level_db": -10}],
            mismatch=Tolerance(gain_db=2, phase_deg=10),
            seed=seed,
        )

    take = save(folder / "me.wav", simulate_room(rivals[0], scene("talker", 70, 0)).mix)
    own = design(plain.replace(recordings={"talker": take}))
    side = (-1) ** seed
    rows = simulate_rooms(
        [own, *rivals], [scene("interferer", 70 + side * n, 1) for n in MOVES_DEG]
    )
    return [
        [(r.scores["design"].band_gain_db, r.scores["design"].stoi) for r in row] for row in rows
    ]


def draw_moving_talker(folder):
    found = np.mean([moving_talker(folder, seed) for seed in range(UNITS)], axis=0)
    print(found.round(3).transpose(2, 1, 0))
    figure = new_figure(9, 3.4)
    titles = ("True band gain over one mic", "dB"), ("Intelligibility", "STOI")
    for axes, values, (title, unit) in zip(figure.subplots(1, 2), found.T, titles, strict=True):
        axes.plot(
            MOVES_DEG, values.T, "o-", label=["Learned", "From the geometry", "Delay-and-sum"]
        )
        axes.set_xticks(MOVES_DEG)
        label(axes, title, "The talker has moved by (°)", unit)
    figure.axes[0].set_ylim(bottom=0)
    figure.axes[0].legend()
    save_figure(figure, "docs/images/moving-talker.png")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "This simulation has bare")
    with tempfile.TemporaryDirectory() as scratch:
        write_other_voice(Path(scratch))
        draw_moving_talker(Path(scratch))
