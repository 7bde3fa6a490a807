"""The adaptive beam and dereverberation in C, held to their NumPy models in every frame."""

import numpy as np
import pytest
from c_stages import CStage, empty_frame, error_db, needs_c
from conversations import in_room
from plane_waves import MICS_M, RATE, beam_at, hum, talk
from scipy.signal import resample_poly
from support import slow
from takes import heard, hiss, mic_errors, voice

from firbeam.core import Array
from firbeam.design import Spec, baseline
from firbeam.runtime import Chain
from firbeam.runtime.native.adaptive import lower_triangle
from firbeam.runtime.native.filters import by_group
from firbeam.runtime.native.library import library
from firbeam.runtime.native.structs import COMPLEX, grouped, pointer_to, ungrouped
from firbeam.runtime.stages.adaptive import AdaptiveBeams
from firbeam.runtime.stages.dereverb import Dereverb
from firbeam.runtime.stages.frame import frame_hz, frame_stft

pytestmark = needs_c
MOST_DB = -40
EARLY_DB = -70  # of the audio, before rounding has had the time to tip a decision
ERRORS = mic_errors(5, gain_db=3, phase_deg=15)
OPTIONS = {
    "adapt": {"adapt": True},
    "both": {"adapt": True, "dereverb": True},
    "dereverb": {"dereverb": True},
}
KINDS = [slow("adapt"), "both", "dereverb"]


def scene(seconds):
    """A talker in a room, and a fan that jumps half way, on mismatched mics."""
    dry = 0.05 * np.resize(voice()[RATE // 4 :], seconds * RATE)
    tail = hiss((1500, 5), -28, 7) * np.exp(-np.arange(1500) / 300)[:, None]
    talker = heard(dry, MICS_M, 137, 20, errors=ERRORS) + in_room(dry, tail)
    fan = np.vstack([hum(seconds / 2, deg, 0.03, ERRORS) for deg in (20, 290)])
    return talker + fan + hiss(fan.shape, -60)


def spectra_of(audio, rate_hz=RATE):
    """As single precision holds them, so that both are given the very same."""
    return np.concatenate(list(frame_stft(rate_hz).of_blocks([audio]))).astype(np.complex64)


class Pair:
    """A stage's model and its C."""

    def __init__(self, kind, designs, *, is_bank=False, memory_s=3.0):
        rate_hz, mics = designs[0].sample_rate_hz, designs[0].mics
        hz, bank = frame_hz(designs[0], rate_hz), designs if is_bank else ()
        if kind == "dereverb":
            self.model, self.fields = Dereverb(len(hz), mics), ["mics"]
        else:
            self.model = AdaptiveBeams(designs, designs, hz, bank, memory_s, kind == "both")
            self.fields = ["beams", "beam_noise"]
        self.frame = empty_frame(len(hz), mics, 1 if is_bank else len(designs))
        self.in_c = CStage(self.model.c_name, self.model.tables, self.frame, rate_hz=rate_hz)

    def outputs(self, spectra):
        """For each field that the stage writes, what the C gives and what the model does."""
        self.frame.mics[0] = spectra
        theirs = self.in_c.update(self.frame)
        self.model.update(self.frame)
        return [(getattr(theirs, name), getattr(self.frame, name)) for name in self.fields]

    def errors_db(self, frames):
        """(frames, fields)"""
        return np.array([[error_db(*pair) for pair in self.outputs(each)] for each in frames])

    def worst_db(self, frames):
        return self.errors_db(frames).max()


@pytest.mark.parametrize(
    ("kind", "seconds"), [("adapt", 2), slow("adapt", 60), slow("both", 60), slow("dereverb", 60)]
)
def test_it_equals_its_model(kind, seconds):
    assert Pair(kind, [beam_at(130)]).worst_db(spectra_of(scene(seconds))) < MOST_DB


@pytest.mark.slow
def test_it_drops_a_stale_noise_when_its_model_does():
    pair, is_stale = Pair("adapt", [beam_at(130, min_wng_db=-10)], memory_s=8), []
    fans = np.vstack([hum(2.5, 20), hum(0.5, 250)])
    for spectra in spectra_of(fans + hiss(fans.shape, -60)):
        assert pair.worst_db([spectra]) < MOST_DB
        is_stale.append(pair.model.beams[0].estimator.has_noise_changed)
    assert any(is_stale[150:])
    assert not any(is_stale[50:150])


@pytest.mark.parametrize("is_bank", [True, False])
def test_it_equals_its_model_with_several_beams_and_an_echo(is_bank):
    pair = Pair("adapt", [beam_at(deg) for deg in (10, 130, 250)], is_bank=is_bank)
    frames = spectra_of(scene(2) + talk("interferer", 245, errors=ERRORS))
    turns = np.split(frames, [30, 31, 58, 77, 103]) if is_bank else [frames[30:70]]
    for chosen, frames in zip([0, 2, 1, 2, 1, 0], turns, strict=False):
        pair.frame.chosen, pair.frame.is_echo[:] = chosen, np.arange(129) // 21 == chosen + 1
        assert pair.worst_db(frames) < MOST_DB


@pytest.mark.parametrize(
    ("mics", "dying", "left", "until_s", "is_bank"),
    [
        (3, [1], 1e-5, 0.8, True),
        slow(2, [0], 0, 0.8, False),
        slow(5, [0, 4], 0, 0.8, False),
        slow(4, [1, 2], 1e-5, 2.8, False),  # half of them, which must first seem steady
    ],
)
def test_it_equals_its_model_as_mics_die_and_come_back(mics, dying, left, until_s, is_bank):
    designs = [beam_at(deg, MICS_M[:mics]) for deg in (130, 20)[: 1 + is_bank]]
    pair, audio, used = Pair("adapt", designs, is_bank=is_bank), scene(3)[:, :mics], []
    outage = slice(RATE // 2, round(until_s * RATE))
    audio[outage, dying] = left * hiss(audio.shape, 0)[outage, dying]
    for index, spectra in enumerate(spectra_of(audio)):
        pair.frame.chosen = is_bank * (index // 25 % 2)
        assert pair.worst_db([spectra]) < MOST_DB
        used.append(pair.model.beams[0].estimator.response.shape[1])
    assert (min(used), used[-1]) == (mics - len(dying), mics)


@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_its_model_through_gaps_wind_and_a_bang(kind):
    audio = scene(2)
    audio[:700] = audio[3000:3400] = audio[4000:4300] = audio[7000:10_000] = 0
    audio[12_000:12_500, 3] += hiss(500, 0)
    audio[14_000:14_100] += heard(hiss(100, 40), MICS_M, 250)
    assert Pair(kind, [beam_at(130)]).worst_db(spectra_of(audio)) < MOST_DB


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("mics", "rate_hz"), [(2, 2000), (3, 11_025), slow(7, 48_000), slow(13, 16_000), slow(64, 8000)]
)
def test_it_equals_its_model_at_odd_sizes(kind, mics, rate_hz):
    positions_m = np.random.default_rng(mics).uniform(-0.1, 0.1, (mics, 3))
    beam = {"look_deg": 70, "band_hz": [100, 0.4 * rate_hz]}
    spec = Spec(sample_rate_hz=rate_hz, taps=48, array=Array(positions_m), beam=beam)
    said = resample_poly(voice()[RATE // 2 : RATE], rate_hz, RATE)
    sources = {75: said, 200: hiss(len(said), -6)}
    audio = sum(heard(x, positions_m, deg, rate=rate_hz) for deg, x in sources.items())
    frames = spectra_of(audio + hiss(audio.shape, -30, 1), rate_hz)
    errors_db = Pair(kind, [baseline(spec, "delay-and-sum")]).errors_db(frames)
    assert errors_db.max() < MOST_DB
    assert errors_db[:, 0].max() < EARLY_DB


def singular(name, count):
    """Frames whose covariance lacks nearly all its rank, with no noise to make up for that."""
    rng = np.random.default_rng(0)
    one, other = np.exp(2j * np.pi * rng.random((2, 129, 5)))
    source = rng.standard_normal((count, 129, 1)) + 1j * rng.standard_normal((count, 129, 1))
    return {
        "one source": source * one,
        "equal mics": source * np.ones(5),
        "the same frame": np.broadcast_to(other, (count, 129, 5)),
        "one bin": source * one * (np.arange(129) == 40)[:, None],
        "two mics far over the rest": source * one * [1e6, 1, 1e6, 1, 1],
        "jumps of 240 dB": source * one * 10.0 ** rng.choice([-3, 9], (count, 1, 1)),
    }[name]


@pytest.mark.parametrize("kind", ["both", "dereverb"])
@pytest.mark.parametrize("count", [25, slow(500)])
@pytest.mark.parametrize(
    "name",
    [
        "one source",
        "equal mics",
        "the same frame",
        "one bin",
        "two mics far over the rest",
        "jumps of 240 dB",
    ],
)
def test_single_precision_holds_where_the_covariance_is_singular(kind, count, name):
    """Such sound can cancel to nothing, so the error is weighed against the mics' latest frames."""
    pair, frames = Pair(kind, [beam_at(130)], memory_s=600), singular(name, count)
    powers = np.mean(np.sum(np.abs(frames) ** 2, axis=1), axis=1)
    for index, spectra in enumerate(frames.astype(np.complex64)):
        (theirs, ours), *noises = pair.outputs(spectra)
        most = powers[max(index - 8, 0) : index + 1].max() * ours.shape[2]
        assert np.sum(np.abs(theirs - ours) ** 2) < 10 ** (MOST_DB / 10) * most
        assert np.sum(np.abs(theirs) ** 2) < 10 * most
        assert all(np.isfinite(noise).all() and (noise >= 0).all() for noise, _ in noises)


@pytest.mark.parametrize("size", [1, 2, 7, 24])
def test_cholesky_solves_each_lane_and_marks_the_one_that_it_cannot(size):
    lib, rng = library("hermitian.h"), np.random.default_rng(size)
    x = rng.standard_normal((8, size, 4 * size + 2)).view(complex)
    matrices, target = x @ x.conj().mT, x[..., 0]
    matrices[5, -1, -1] *= -1
    factor, found = (grouped(t, COMPLEX) for t in (lower_triangle(matrices), by_group(target)))
    lib.fb_cholesky(pointer_to(factor, "fb_complex"), size)
    lib.fb_solve(*(pointer_to(each, "fb_complex") for each in (found, factor)), size)
    is_sound = factor["re"][0, -1, 0] > 0
    assert list(np.flatnonzero(~is_sound)) == [5]
    expected = np.linalg.solve(matrices, target[..., None])[..., 0]
    assert error_db(ungrouped(found[0], 8).T[is_sound], expected[is_sound]) < -100


@pytest.mark.parametrize("kind", KINDS)
def test_a_reset_leaves_nothing_behind(kind):
    audio, chain = scene(1), Chain(beam_at(130), post_filter=True, **OPTIONS[kind])
    expected = chain.process(audio)
    chain.process(audio[::-1] * [1, 0, 3, 1, 1])
    chain.reset()
    np.testing.assert_array_equal(chain.process(audio), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_the_chain_runs_it_at_any_level(kind, monkeypatch):
    audio, options = scene(1), OPTIONS[kind] | {"post_filter": True}
    scaled = [Chain(beam_at(130), **options).process(k * audio) / k for k in (1e-8, 1, 2.0**31)]
    faint = Chain(beam_at(130), **options).process(audio * np.logspace(-12, -46, RATE)[:, None])
    monkeypatch.setenv("FIRBEAM_NATIVE", "0")
    expected = Chain(beam_at(130), **options).process(audio)
    assert all(-200 < error_db(out, expected) < MOST_DB for out in scaled)
    assert np.isfinite(faint).all()
