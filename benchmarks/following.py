"""Rewrite the tables of docs/evidence/following.md.

Set FIRBEAM_TEST_DATA to the folder of real recordings, and run it from the repository's root.
"""

import os
import sys
from itertools import permutations
from pathlib import Path

import numpy as np
from doc_tables import write_table

from firbeam.design import Spec, baseline, design, design_bank
from firbeam.runtime import Chain
from firbeam.simulations import Scene, Source, simulate_room

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from conversations import (
    RING_M,
    VOICES,
    at_level,
    estoi,
    four_turns,
    in_room,
    read,
    read_response,
    share_right,
)

PAGE = "following.md"
DATA = Path(os.environ.get("FIRBEAM_TEST_DATA", "data"))
RATE = 16_000
CASES = {
    f"Room {room}, {place}": f"room{room}-{place}" for room in (1, 2) for place in ("near", "far")
}


def responses(case):
    return [read_response(DATA / f"rooms-circle8/{case}-{place}.wav", RATE) for place in "ab"]


def write_following(bank, voices):
    """Each order of the voices, with the noise at 225°, 270° or 315°, white or falling."""
    rows = {}
    for name, case in CASES.items():
        shares, switches = [], []
        for trial, order in enumerate(permutations(voices)):
            talk = four_turns(order, *responses(case), RATE, trial)
            chain = Chain(bank, follow=True)
            chain.process(talk.mics)
            shares.append(100 * share_right(chain.track, talk.truth))
            switches.append(len(chain.track) - 1)
        rows[name] = [np.mean(shares), min(shares), max(switches)]
    headings = ["", "Right beam, % of speech", "In the worst trial", "Most switches"]
    write_table(PAGE, "following", headings, rows, [1, 1, 0])


def write_post_filter(bank, voices):
    """Each pair of voices, with the talker at 46° and the other at 135°."""
    rival, rows = baseline(bank[1].spec, "delay-and-sum"), {}
    for name, case in CASES.items():
        a, b = responses(case)
        scores = []
        for talker, other in permutations(voices, 2):
            lone = at_level(in_room(talker, a, RATE // 4))
            mix = lone + at_level(in_room(np.resize(other, len(talker)), b, RATE // 4))
            heard = [mix[:, 0], Chain(rival).process(mix)]
            heard += [
                Chain(bank[1], post_filter=on).process(x) for x in (mix, lone) for on in (0, 1)
            ]
            heard.append(Chain(bank, follow=True, post_filter=True).process(lone))
            scores.append([estoi(talker, each, RATE) for each in heard])
        rows[name] = np.mean(scores, axis=0)
    rows["Mean"] = np.mean(list(rows.values()), axis=0)
    headings = ["", "One mic", "Delay-and-sum", "Beam", "With post-filter"]
    headings += ["Alone: beam", "Alone: with post-filter", "Alone: following too"]
    write_table(PAGE, "post-filter", headings, rows, 3)


def write_others(bank):
    takes, rows = DATA / "cmu-line7", {}
    spec = Spec.load(Path(__file__).with_name("specs") / "learned.toml").replace(recordings=None)
    mics, clean = (read(takes / name, 8000) for name in ("an103.wav", "an103-headset.wav"))
    for name, recordings in (
        ("from the geometry", None),
        ("learned", {"talker": takes / "an101.wav"}),
    ):
        beam, padded = design(spec.replace(recordings=recordings)), np.pad(mics, ((0, 800), (0, 0)))
        heard = [Chain(beam, post_filter=on).process(padded) for on in (False, True)]
        rows[f"CMU line, {name}"] = [estoi(clean, each, 8000) for each in (mics[:, 3], *heard)]
    scene = Scene(target=Source(file=DATA / f"speech/{VOICES[2]}.wav"), interferer=[])
    scores = simulate_room(bank[2], scene, post_filter=True).scores
    rows["The ring, a lone talker in the simulated room"] = [
        scores[name].estoi for name in ("one mic", "beam alone", "design")
    ]
    write_table(PAGE, "others", ["", "One mic", "Beam", "With post-filter"], rows, 3)


if __name__ == "__main__":
    ring = design_bank(Spec(array={"positions_m": RING_M}, beam={}), range(0, 360, 45))
    speech = [read(DATA / f"speech/{name}.wav", RATE) for name in VOICES]
    write_following(ring, speech)
    write_post_filter(ring, speech)
    write_others(ring)
