import numpy as np
import pytest
import soundfile as sf

from firbeam.core import Array, Beamformer, InputError
from firbeam.core.audio import pcm
from firbeam.design import Spec
from firbeam.simulations import Scene, simulate_room
from firbeam.simulations.rooms import inputs
from firbeam.simulations.rooms.arrangement import arranged

RING = Array.preset("respeaker-usb4")


def looking(elevation_deg, **tables):
    spec = Spec(taps=1, array=RING, beam={"look_deg": 20, "elevation_deg": elevation_deg}, **tables)
    return Beamformer(
        taps=np.ones((4, 1)),
        positions_m=RING.positions_m,
        sample_rate_hz=16000,
        delay_samples=0,
        spec=spec,
    )


@pytest.mark.parametrize("stopband", [[], [{"beyond_deg": 50, "min_attenuation_db": 6}]])
@pytest.mark.parametrize("height_m", [2.1, 3])
@pytest.mark.parametrize("elevation_deg", [90, 55, -30, -60, -90])
def test_both_talkers_are_in_the_room_and_well_apart(elevation_deg, height_m, stopband):
    scene = arranged(Scene(size_m=(6, 5, height_m)), looking(elevation_deg, stopband=stopband))
    target, other = (source.offset_m for source in scene.sources)
    assert np.all(np.abs(np.add(scene.array_m, [target, other]) / scene.size_m - 0.5) < 0.5)
    assert target @ other < np.cos(np.radians(50)) * np.linalg.norm(target) * np.linalg.norm(other)
    assert min(np.linalg.norm([target, other], axis=1)) > 0.7


def test_a_source_that_is_too_long_is_refused_before_it_is_decoded(tmp_path, monkeypatch):
    sf.write(tmp_path / "long.wav", np.zeros(64_001), 16_000)
    monkeypatch.setattr(inputs, "MAX_SAMPLES", 4 * 64_000)
    monkeypatch.setattr(pcm.Encoding, "decode", lambda *_: pytest.fail("it was decoded"))
    with pytest.raises(InputError, match="Cut it to 4 s or less"):
        simulate_room(looking(0), Scene(target={"file": tmp_path / "long.wav"}))
