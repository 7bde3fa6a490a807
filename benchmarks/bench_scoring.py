"""`score` on ten minutes: its memory and time, beside pystoi's for the same two indices."""

import tempfile
from pathlib import Path

from doc_tables import write_table
from isolated import cost

RATE_HZ, SECONDS, MICS = 16_000, 600, 4
CLIP = Path(__file__).parents[1] / "simulations/clips/talker.flac"


def write_take(folder):
    """A synthetic voice in noise, and the mean of the mics as the beam."""
    import numpy as np
    import soundfile
    import soxr

    voice, rate_hz = soundfile.read(CLIP)
    clean = np.resize(soxr.resample(voice, rate_hz, RATE_HZ), SECONDS * RATE_HZ) / 2
    mics = clean[:, None] + np.random.default_rng(0).normal(0, clean.std(), (len(clean), MICS))
    for name, audio in {"clean": clean, "mics": mics, "beam": mics.mean(axis=1)}.items():
        soundfile.write(f"{folder}/{name}.wav", audio, RATE_HZ)
    return lambda: None


def ours(folder):
    from firbeam import score

    mics, beam, clean = (f"{folder}/{name}.wav" for name in ("mics", "beam", "clean"))

    def work():
        found = score(mics, beam, reference=clean)[1]
        return found.stoi, found.estoi

    return work


def peer(folder):
    import soundfile
    from pystoi import stoi

    def work():
        clean, beam = (soundfile.read(f"{folder}/{name}.wav")[0] for name in ("clean", "beam"))
        return [float(stoi(clean, beam, RATE_HZ, extended)) for extended in (False, True)]

    return work


def main():
    with tempfile.TemporaryDirectory() as folder:
        cost(write_take, folder)  # in a process of its own, since a child inherits our peak
        costs = {"`score`": cost(ours, folder), "pystoi": cost(peer, folder)}
    rows = {
        name: [
            each.megabytes,
            each.megabytes / costs["pystoi"].megabytes,
            each.seconds,
            *each.result,
        ]
        for name, each in costs.items()
    }
    headings = ["", "Peak memory, MB", "Over pystoi's", "CPU, s", "STOI", "ESTOI"]
    write_table(None, "scoring", headings, rows, [0, 2, 1, 3, 3])


if __name__ == "__main__":
    main()
