"""Sample files of a release, from synthetic inputs, and what that release makes of them.

At a release, run `python tests/helpers/samples.py tests/formats/COMMIT`.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from rigs import KITE_M, housed, ring, write_listing
from takes import heard, hiss, mic_errors, save, voice

from firbeam.core import Beamformer, load_bank, measure_bank, save_bank
from firbeam.design import Spec, baseline, design, design_bank, headroom

HZ = np.array([600.0, 1100, 1900, 2800])
AZIMUTHS_DEG = [50, 130, 240]
COMMON = {
    "sample_rate_hz": 8000,
    "taps": 12,
    "beam": {"look_deg": 50, "band_hz": [500, 3000], "min_wng_db": -6},
    "stopband": [{"angles_deg": [[210, 260]], "band_hz": [1000, 3000], "min_attenuation_db": 6}],
}


def plain_spec():
    return Spec(
        **COMMON,
        array={"positions_m": KITE_M},
        passband=[{"angles_deg": [[40, 65]], "max_loss_db": 4}],
        calibration={"gain_db": [0.5, -0.5, 0.2, 0], "delay_us": [30, -40, 0, 10]},
    )


def designs():
    """Each has a complex noise covariance, so that its conjugate would be another noise."""
    errors = mic_errors(4)
    mics = heard(voice(), KITE_M, 50, errors=errors)
    mics += heard(hiss(len(mics), -12), KITE_M, 130, errors=errors) + hiss(mics.shape, -30, seed=1)
    recordings = {"talker": save("take.wav", mics)}
    responses = {"file": write_listing(Path("ring"), ring(), housed(ring()))}
    return {
        "plain": design(plain_spec()),
        "learned": design(Spec(**COMMON, array={"positions_m": KITE_M}, recordings=recordings)),
        "measured": design(Spec(**COMMON, responses=responses)),
    }


def meaning(beam):
    """What follows from a design's acoustic model, by public names alone."""
    response = beam.response(HZ, AZIMUTHS_DEG)
    return {
        "response": [response.real.tolist(), response.imag.tolist()],
        "wng_db": beam.wng_db(HZ, AZIMUTHS_DEG).tolist(),
        "directivity_db": beam.directivity_db(HZ, AZIMUTHS_DEG).tolist(),
        "noise_gap_db": headroom(beam).noise_gap_db,
        "superdirective_gain": gains(baseline(beam.spec, "superdirective")),
        "redesigned_gain": gains(design(beam.spec)),
    }


def gains(beam):
    return abs(beam.response(HZ, AZIMUTHS_DEG)).tolist()


def output_noise_db(beam):
    """The modelled noise after the taps, by whichever code is installed."""
    noise = beam.acoustics.noise(HZ)
    try:
        from firbeam.core.analysis.response import weights_of
        from firbeam.core.dsp.covariance import output_power
    except ImportError:  # 883d4c4
        from firbeam.core.analysis.response import filters as weights_of
        from firbeam.core.dsp.covariance import output_power
    return (10 * np.log10(output_power(weights_of(beam, HZ), noise))).tolist()


def save_samples(folder):
    folder.mkdir()
    plain_spec().save(folder / "spec.toml")
    expected = {}
    with tempfile.TemporaryDirectory() as inputs, contextlib.chdir(inputs):
        for name, beam in designs().items():
            beam.save(f"{name}.json")  # beside its inputs, so that it names them by no long path
            (folder / f"{name}.json").write_bytes(Path(f"{name}.json").read_bytes())
    for path in sorted(folder.glob("*.json")):
        beam = Beamformer.load(path)
        expected[path.stem] = meaning(beam) | {"output_noise_db": output_noise_db(beam)}
    bank = design_bank(Spec(**COMMON, array={"positions_m": KITE_M}), [50, 110, 340])
    save_bank(bank, folder / "bank")
    expected["bank"] = measure_bank(load_bank(folder / "bank")).as_dict()
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    save_samples(Path(sys.argv[1]).resolve())
