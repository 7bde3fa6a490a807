"""See what a housing costs a free-air design, and design on measured responses instead.

Simulated responses stand in for a SOFA file or a turntable: four mics that each face outwards.
"""

from pathlib import Path

import numpy as np

import firbeam
from firbeam.design import complete

array = firbeam.Array.circle(4, radius_m=0.03)

hz, rows = np.fft.rfftfreq(128, 1 / 16_000)[:, None], ["file,azimuth_deg"]
for azimuth_deg in range(0, 360, 10):
    facing = np.cos(np.radians(azimuth_deg - np.arange(0, 360, 90)))
    delay_s = 0.002 - 1.5 * 0.03 * facing / 343  # sound takes longer to go round a body
    shadow = 1 + 0.6 * facing * np.sin(np.pi * hz / 16_000) ** 2
    spectra = shadow * np.exp(-2j * np.pi * hz * delay_s - (hz / 6500) ** 8)
    firbeam.write_audio(f"{azimuth_deg}.wav", np.fft.irfft(spectra, axis=0), 16_000)
    rows.append(f"{azimuth_deg}.wav,{azimuth_deg}")
Path("directions.csv").write_text("\n".join(rows))

free_air = firbeam.Spec(
    taps=32,
    array=array,
    beam=firbeam.Beam(look_deg=20, band_hz=(300, 3400), min_wng_db=-6),
    stopband=[
        firbeam.Stopband(angles_deg=[(170, 230)], band_hz=(600, 2500), min_attenuation_db=15)
    ],
)
housed = complete(free_air.replace(responses={"file": "directions.csv"}))

for name, spec in (("for free air", free_air), ("from the measurements", housed)):
    figures = firbeam.measure(firbeam.design(spec), housed)
    [behind_db], ripple_db = figures.attenuation_db, figures.ripple_db
    print(f"Designed {name}: {behind_db:.1f} dB behind, and {ripple_db:.1f} dB of ripple")
