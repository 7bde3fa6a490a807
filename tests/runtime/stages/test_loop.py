"""The places of the chain, tried with stages that are simple enough to follow by hand."""

import numpy as np
import pytest
from plane_waves import RATE, beam_at, error_db
from support import convolve
from takes import heard, hiss, voice

from firbeam.runtime import Chain
from firbeam.runtime.stages.echo import Echo
from firbeam.runtime.stages.frame import Stage, frame_hz
from firbeam.runtime.stages.loop import StageLoop
from firbeam.runtime.stages.plan import Plan

FRAME = 256
MICS_M = np.array([[0.07, 0.01, 0], [0, 0.08, 0], [-0.06, 0.02, 0], [0.04, -0.05, 0]])


class Step(Stage):
    def __init__(self, place, update):
        self.name, self.place, self._update = place, place, update

    def update(self, frame):
        self._update(frame)

    def reset(self):
        pass


@pytest.fixture(scope="module")
def bank():
    return [beam_at(look_deg, MICS_M) for look_deg in (20, 140)]


@pytest.fixture(scope="module")
def speech():
    return (0.05 * heard(voice()[: 2 * RATE], MICS_M, 140) + hiss((2 * RATE, 4), -70)).astype("f4")


def plan_of(beam, *stages):
    return Plan.of([beam], stages, frame_hz(beam, RATE), 1)


def loop_of(beam, *stages):
    return StageLoop(plan_of(beam, *stages))


def test_stages_in_every_place_share_one_frame_of_delay(bank, speech):
    def second_mic(frame):
        frame.beams[..., 0] = frame.mics[..., 1]

    plan = plan_of(
        bank[1],
        Step("after", lambda frame: np.multiply(frame.beams, 3, frame.beams)),
        Step("beam", second_mic),
        Step("before", lambda frame: np.multiply(frame.mics, [1, -2, 1, 1], frame.mics)),
    )
    assert plan.frame_delay == FRAME
    out = StageLoop(plan).advance(speech)
    assert error_db(out[FRAME + 12 :, 0], -6 * speech[: -FRAME - 12, 1]) < -40


def test_the_echo_stage_sees_the_playback_in_step_with_the_mics(bank, speech):
    class Known(Echo):
        def cancel(self, block, side_chain):
            return block[:, :4] - block[:, 4:] * np.float32([1, -1, 2, 0.5]), None

    speech, playback = speech[:2000], hiss((2000, 1), -10).astype("f4")
    mics = speech + playback * np.float32([1, -1, 2, 0.5])
    out = loop_of(bank[1], Known(4, 1, RATE, 100)).advance(np.hstack([mics, playback]))
    assert error_db(out[:, 0], convolve(bank[1], speech)) < -80


def test_a_side_chain_steers_a_beam_that_is_formed_in_the_frame(bank, speech):
    def gate(frame):
        frame.mics *= np.abs(frame.mics[0]) > 0.01

    def run(part):
        return loop_of(bank[1], Step("before", gate)).advance(part, speech).copy()

    part = hiss(speech.shape, -30).astype("f4")
    whole = loop_of(bank[1], Step("before", gate)).advance(speech)
    np.testing.assert_allclose(run(part) + run(speech - part), whole, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"follow": True},
        {"follow": True, "post_filter": True},
        {"dereverb": True},
        {"adapt": True, "dereverb": True, "follow": True, "post_filter": True},
    ],
)
def test_a_chain_that_is_reset_is_as_new(bank, speech, options):
    used, new = Chain(bank, **options), Chain(bank, **options)
    used.process(3 * speech[: RATE + 77, ::-1])
    used.reset()
    np.testing.assert_array_equal(used.process(speech), new.process(speech))
    assert used.track == new.track


def test_an_offset_makes_no_buzz_in_the_post_filter(bank, speech):
    plain, offset = (Chain(bank[1], post_filter=True).process(speech + dc) for dc in (0, 0.2))
    assert np.ptp((offset - plain)[RATE // 2 :]) < 1e-4
