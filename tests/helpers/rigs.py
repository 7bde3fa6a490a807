"""Measurement files made from first principles, and a plain measurement of taps on them."""

import csv

import h5py
import numpy as np
import soundfile
from takes import arrival

KITE_M = np.array([[0.04, 0, 0], [0.005, 0.03, 0.01], [-0.03, 0.01, 0], [-0.015, -0.04, -0.01]])
RATE = 12000


def housed(angles_deg, shadow=0.4):
    """Impulses (directions, mics, samples) for mics on a body, from a coloured loudspeaker."""
    hz = np.fft.rfftfreq(128, 1 / RATE)
    loudspeaker = (1 + 0.5 * np.exp(-2j * np.pi * hz * 3 / RATE)) * np.exp(-((hz / 4800) ** 8))
    spectra = []
    for azimuth, elevation in angles_deg:
        air = arrival(KITE_M, hz, azimuth, elevation)
        facing = np.angle(air[1]) / (2 * np.pi * hz[1]) * 343 / 0.04
        body = 1 + shadow * facing * np.sin(np.pi * hz / RATE)[:, None] ** 2
        spectra.append(air * body * (loudspeaker * np.exp(-2j * np.pi * hz * 40 / RATE))[:, None])
    return np.fft.irfft(spectra, axis=1).swapaxes(1, 2)


def ring(step_deg=10):
    return np.array([(azimuth, 0.0) for azimuth in np.arange(0, 360, step_deg)])


def globe(step_deg=15):
    elevations = np.arange(step_deg / 2 - 90, 90, step_deg)
    return np.array([(a, e) for e in elevations for a in np.arange(0, 360, step_deg)])


def write_listing(folder, angles_deg, impulses, rate=RATE):
    folder.mkdir(exist_ok=True)
    lines = ["file,azimuth_deg,elevation_deg"]
    for number, ((azimuth, elevation), each) in enumerate(zip(angles_deg, impulses, strict=True)):
        soundfile.write(folder / f"ir{number}.wav", np.transpose(each), rate, "FLOAT")
        lines.append(f"ir{number}.wav,{azimuth:g},{elevation:g}")
    (folder / "list.csv").write_text("\n".join(lines) + "\n")
    return folder / "list.csv"


def write_sofa(
    path, sources, impulses, kind="spherical", convention="GeneralFIR", types=None, **variables
):
    if np.shape(sources)[1] == 2:
        sources = np.column_stack([sources, np.full(len(sources), 1.5)])
    variables = {
        "Data.IR": impulses,
        "Data.SamplingRate": [RATE],
        "SourcePosition": sources,
    } | variables
    with h5py.File(path, "w") as file:
        file.attrs["SOFAConventions"] = np.bytes_(convention)
        file.update({name: value for name, value in variables.items() if value is not None})
        for name, each in ({"SourcePosition": kind} | (types or {})).items():
            file[name].attrs["Type"] = each
    return path


def read_listing(path, channels):
    """The level directions of a listing: angles, impulses and rate."""
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["elevation_deg"]) == 0]
    files = [soundfile.read(path.parent / row["file"]) for row in rows]
    angles_deg = np.array([(float(row["azimuth_deg"]), 0) for row in rows])
    return (
        angles_deg,
        np.array([each.T[np.subtract(channels, 1)] for each, _ in files]),
        files[0][1],
    )


def judged(beamformer, angles_deg, impulses, rate=RATE, errors=1):
    """Ripple, attenuation, WNG and ring directivity in dB, at the measured directions of a ring."""
    beam, [stop] = beamformer.spec.beam, beamformer.spec.stopband
    hz, azimuths = np.arange(beam.band_hz[0], beam.band_hz[1] + 1, 10), angles_deg[:, 0]

    def spectra(samples, samples_hz):
        return samples @ np.exp(
            -2j * np.pi * np.outer(np.arange(samples.shape[-1]), hz) / samples_hz
        )

    air, filters = spectra(impulses, rate), spectra(beamformer.taps, beamformer.sample_rate_hz)
    look = np.flatnonzero(azimuths == beam.look_deg)[0]
    gain = abs(np.sum(air * filters * np.reshape(errors, (-1, 1)), axis=1))
    gain /= np.sqrt(np.mean(abs(air[look]) ** 2, axis=0))
    [(low, high)] = stop.angles_deg
    leak = gain[(azimuths >= low) & (azimuths <= high)][:, hz >= stop.band_hz[0]]
    return {
        "ripple_db": 20 * np.log10(gain[look].max() / gain[look].min()),
        "attenuation_db": -20 * np.log10(leak.max()),
        "min_wng_db": 20 * np.log10(gain[look] / np.linalg.norm(filters, axis=0)).min(),
        "directivity_db": 10 * np.log10(gain[look] ** 2 / np.mean(gain**2, axis=0)).mean(),
    }
