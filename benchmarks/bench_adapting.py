"""The adaptive beam's CPU time in C and in NumPy. Rewrites that table of docs/evidence/adapting.md.

With FIRBEAM_TEST_DATA set, `--recovery` redraws docs/images/recovery.png, and `--hour` plays an
hour and prints the ESTOI of its first and last minutes.
"""

import sys
from functools import partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from bench_chain import bank, chain_in, seconds
from doc_tables import write_table
from scenes import RATE, default_design, response, run, through_real_mics, voices
from scipy.signal import stft

from firbeam import Array, Chain

from conversations import RING_M, at_level, estoi, fan, in_room  # isort: skip
from takes import heard, hiss, voice  # isort: skip

HOP, ROUNDS = 256, 5
CHANGE_S, END_S, STEP_S = 8, 14, 0.5


def hops_s(chain, hops):
    return [seconds(partial(chain.process, hop)) for hop in hops]


def write_cpu():
    """In turns, since a shared machine's speed drifts. Each hop's time is its median of all."""
    audio = heard(voice(rate=RATE)[: 4 * RATE], RING_M, 46, rate=RATE)
    audio = 0.01 * (audio + heard(fan(len(audio)), RING_M, 200, rate=RATE) + hiss(audio.shape, -30))
    hops = np.split(audio.astype(np.float32), len(audio) // HOP)
    beam, filtered = default_design(RING_M), {"adapt": True, "post_filter": True}
    cases = {
        "`--dereverb`": (beam, {"dereverb": True}),
        "`--adapt`": (beam, {"adapt": True}),
        "`--adapt --post-filter --follow`, 8 beams": (
            bank(Array(RING_M)),
            filtered | {"follow": True},
        ),
        "`--adapt --post-filter --dereverb`": (beam, filtered | {"dereverb": True}),
    }
    rows = {}
    for name, (beams, stages) in cases.items():
        rounds = [
            [hops_s(chain_in(language, beams, **stages), hops) for language in ("C", "NumPy")]
            for _ in range(ROUNDS)
        ]
        in_c, in_numpy = np.median(rounds, axis=0)[:, 1:]  # the first hop finds cold caches
        share, ratio = in_c.mean() * RATE / HOP, in_numpy.mean() / in_c.mean()
        rows[name] = [100 * share, ratio, in_c.max() / in_c.mean()]
    headings = ["Stages", "% of a core", "NumPy over C", "Slowest hop over the mean"]
    write_table("adapting.md", "cpu", headings, rows, [1, 0, 1])


def powers(audio):
    """In the octaves about 354 Hz to 2.8 kHz, for each step of time."""
    hz, _, spectra = stft(audio, RATE, nperseg=500)
    bands = [
        np.sum(np.abs(spectra[(hz >= low) & (hz < 2 * low)]) ** 2, 0)
        for low in 250 * 2 ** np.arange(4)
    ]
    per_step = round(STEP_S * RATE / 250)
    return np.array(bands)[:, : round(END_S / STEP_S) * per_step].reshape(4, -1, per_step).sum(2)


def ratios_db(talker, noise, seed, **stages):
    """The talker over the noise, as a mean over the octaves."""
    parts = through_real_mics(talker, seed), through_real_mics(noise, seed)
    parts = parts[0] - through_real_mics(0 * talker, seed), parts[1]
    wanted, unwanted = (powers(run(default_design(RING_M), x, sum(parts), **stages)) for x in parts)
    return np.mean(10 * np.log10(wanted / unwanted), axis=0)


def turned(responses, by_deg):
    """With each mic delayed so that the direct sound comes from another azimuth."""
    ahead_s = [RING_M @ [np.cos(a), np.sin(a), 0] / 343 for a in np.radians([46, 46 + by_deg])]
    hz = np.fft.rfftfreq(len(responses), 1 / RATE)
    shifts = np.exp(2j * np.pi * np.outer(hz, ahead_s[1] - ahead_s[0]))
    return np.fft.irfft(np.fft.rfft(responses, axis=0) * shifts, len(responses), axis=0)


def draw_recovery():
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    is_late = (np.arange(END_S * RATE) >= CHANGE_S * RATE)[:, None]
    times_s = np.arange(STEP_S / 2, END_S, STEP_S) - CHANGE_S
    for ax, title in zip(axes, ("The fan jumps by 90°", "The talker moves by 15°"), strict=True):
        curves = []
        for seed, (room, distance, _) in enumerate(product((1, 2), ("near", "far"), range(2))):
            a = response(room, distance, "a")
            said, blown = np.resize(voices()[seed], len(is_late)), fan(len(is_late), seed)
            places = (a, a), (response(room, distance, "b", 1), response(room, distance, "b", 3))
            if "talker" in title:
                places = (a, turned(a, 15 * (-1) ** seed)), (places[1][1],) * 2
            sources = [
                [at_level(in_room(x, r)) for r in each]
                for x, each in zip((said, blown), places, strict=True)
            ]
            changing = [np.where(is_late, after, before) for before, after in sources]
            settled = [after for _, after in sources]
            curves.append(
                [
                    ratios_db(*each, seed, adapt=True) - ratios_db(*each, seed)
                    for each in (changing, settled)
                ]
            )
        changed, settled = np.mean(curves, axis=0)
        ax.plot(times_s, changed, "o-", markersize=3, label="Changed at 0 s")
        ax.plot(times_s, settled, "--", color="grey", label="There all along")
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set(title=title, xlabel="Time from the change (s)", xlim=(-CHANGE_S, END_S - CHANGE_S))
        ax.grid(alpha=0.25)
        print(title, "dB short, from the change on:", (settled - changed)[times_s > 0].round(1))
    axes[0].set(ylabel="Gain over the fixed design (dB)", ylim=(0, None))
    axes[1].legend(loc="lower right")
    figure.savefig("docs/images/recovery.png", dpi=100)


def print_hour():
    """The same minute of speech and a fan, sixty times."""
    clean = np.concatenate(voices()[:5])[: 60 * RATE]
    talker = at_level(in_room(clean, response(2, "near", "a")))
    noise = at_level(in_room(fan(len(clean)), response(2, "near", "b", 3)))
    mics = through_real_mics(talker + noise, 0)
    chain = Chain(default_design(RING_M), adapt=True, dereverb=True, post_filter=True)
    for minute in range(1, 61):
        out = chain.process(mics)
        if minute in (1, 2, 30, 60):
            print(f"Minute {minute}: ESTOI {estoi(clean, out, RATE):.4f}, RMS {out.std():.6f}")


if __name__ == "__main__":
    {"--recovery": draw_recovery, "--hour": print_hour}.get("".join(sys.argv[1:]), write_cpu)()
