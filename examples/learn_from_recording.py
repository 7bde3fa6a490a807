"""Learn a beam from one take, and score it on another, beside delay-and-sum.

Simulated takes stand in for yours: mismatched mics in a living room, with a fan.
"""

import numpy as np

import firbeam

spec = firbeam.Spec(
    sample_rate_hz=8000,
    taps=64,
    array=firbeam.Array.line(7, spacing_m=0.04),
    beam=firbeam.Beam(look_deg=70, band_hz=(200, 3600)),
)
beams = {"delay-and-sum": firbeam.baseline(spec, "delay-and-sum"), "geometry": firbeam.design(spec)}

firbeam.write_audio("fan.wav", np.random.default_rng(0).normal(0, 0.1, 5 * 8000), 8000)
scene = firbeam.Scene(
    interferer={"file": "fan.wav", "azimuth_deg": 150, "level_db": -10},
    mismatch=firbeam.Tolerance(gain_db=2, phase_deg=10),
)
mix = firbeam.simulate_room(beams["geometry"], scene).mix[: 5 * 8000]  # while the fan is on
for name, half in zip(("first.wav", "second.wav"), np.array_split(mix, 2), strict=True):
    firbeam.write_audio(name, half, 8000)

beams["learned"] = firbeam.design(spec.replace(recordings={"talker": "first.wav"}))
firbeam.plot.band_gain(beams["learned"]).figure.savefig("self-check.png")

for name, beamformer in beams.items():
    firbeam.process_file(beamformer, "second.wav", f"{name}.wav")
    _, score = firbeam.score("second.wav", f"{name}.wav")
    print(f"{name:>14}: {score.bands.band_gain_db:.1f} dB over one mic")
