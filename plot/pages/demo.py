"""The demo's page: one mic, the beam, its post-filter and the adaptive beam, to hear and see."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import spectrogram

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import summary
from firbeam.core.dsp.decibels import to_db
from firbeam.plot.drawing import new_figure
from firbeam.plot.pages.rendering import clip_url, picture_url, render
from firbeam.plot.tables import describe_room, room_tables
from firbeam.simulations import RoomResult

_RANGE_DB = 55


def demo_page(result: RoomResult, adapted: RoomResult) -> str:
    """For one room, simulated with the post-filter and then with every stage."""
    assert result.beam is not None
    rate_hz, scores = result.beamformer.sample_rate_hz, result.scores
    steps = {
        "One mic": (result.before, scores["one mic"]),
        "The beam": (result.beam, scores["beam alone"]),
        "The beam and its post-filter": (result.after, scores["design"]),
        "Adapting as it listens": (adapted.after, adapted.scores["design"]),
    }
    pictures = _spectrograms({name: audio for name, (audio, _) in steps.items()}, rate_hz)
    return render(
        "demo.html",
        title="Demo",
        design=summary(result.beamformer),
        room=describe_room(result),
        gains=describe_gains(result, adapted),
        clips=[
            (name, clip_url(audio, rate_hz), picture_url(pictures[name]), score)
            for name, (audio, score) in steps.items()
        ],
        scores=room_tables(demo_rows(result, adapted)),
    )


def demo_rows(result: RoomResult, adapted: RoomResult) -> dict[str, RoomResult]:
    return {"beam": result, "adaptive beam": adapted}


def describe_gains(result: RoomResult, adapted: RoomResult) -> list[str]:
    mic, beam, both = (result.scores[name] for name in ("one mic", "beam alone", "design"))
    learning = adapted.scores["design"]
    assert mic.estoi is not None
    assert beam.estoi is not None
    change = "rises" if beam.estoi > mic.estoi else "falls"
    return [
        f"The talker gains {both.sir_gain_db:.1f} dB over the other voice: "
        f"{beam.sir_gain_db:.1f} dB from the beam, and the rest from the post-filter.",
        f"Intelligibility (ESTOI) {change} from {mic.estoi:.2f} to {beam.estoi:.2f} with the "
        f"beam, and is {both.estoi:.2f} with both.",
        f"With --adapt and --dereverb too, from a cold start, it is {learning.estoi:.2f}, and the "
        f"gain is {learning.sir_gain_db:.1f} dB.",
    ]


def _spectrograms(clips: Mapping[str, Floats], rate_hz: int) -> dict[str, Figure]:
    """On one scale of colour."""
    found = {name: spectrogram(x, rate_hz, "hann", 256, 192) for name, x in clips.items()}
    top_db = max(to_db(power.max()) / 2 for *_, power in found.values())
    figures = {name: new_figure(5.2, 2.8) for name in clips}
    for name, (hz, times_s, power) in found.items():
        axes = figures[name].subplots()
        levels_db = np.asarray(to_db(power) / 2 - top_db)
        axes.pcolormesh(times_s, hz, levels_db, vmin=-_RANGE_DB, vmax=0, cmap="magma")
        axes.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    return figures
