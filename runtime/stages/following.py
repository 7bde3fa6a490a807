"""Find the beam that points at whoever is speaking.

Only the bins in which a sound is starting get a vote. They hold the direct sound of speech before
its reflections, and little of any steady noise. With no votes, as in a pause, nothing changes.
The whole of the design's band votes, but while a voice is about, only the bins of speech do.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from firbeam.core import Beamformer
from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.bank import sector_deg
from firbeam.core.beamformer import spec_of
from firbeam.core.dsp.covariance import whitener
from firbeam.core.dsp.direction import matched_filters
from firbeam.runtime.stages.frame import HOP_S
from firbeam.runtime.stages.onsets import FULL_VOTE, Onsets, share_of, vote_of
from firbeam.runtime.stages.votes import LOADING, Votes

_VOICE_FIRST_FRAMES = round(5 / HOP_S)  # clatter is loudest above speech, so it must wait its turn

_HYSTERESIS = 0.04  # a beam gains a lead only where it fits better by this, on a scale of 0 to 1
_LEAD_TO_SWITCH = 2.2  # in frames of full votes, so that a click is too short
_LEAD_KEPT = math.exp(-HOP_S / 1.5)  # so that chance votes cannot add up over a long pause

_NEARLY_AS_LOUD = 2.0  # an onset within 3 dB of the loudest counts in full
_LOUDEST_KEPT = math.exp(-HOP_S / 0.4)
_LOUDEST_OVER = 1e3  # at most 30 dB over the recent level, so that a bang is soon forgotten

_TRIAL_FRAMES = round(0.75 / HOP_S)
_FALL = 0.2  # 7 dB: within a trial, speech falls this far in enough bins for a full vote


class Follower:
    """Decides once a hop, from the mics' spectra at `hz`. `beam` is its choice, counted from 0."""

    def __init__(self, beams: Sequence[Beamformer], bank: Sequence[Beamformer], hz: Floats) -> None:
        self.beams = len(beams)
        self._onsets = Onsets(beams[0], hz)
        hz = hz[self._onsets.band]
        white = whitener(beams[0].acoustics.noise(hz), LOADING)
        talkers = [
            matched_filters(beam.acoustics.talker, hz, _directions(beam, bank), white)
            for beam in beams
        ]
        self._votes = Votes(white, np.concatenate(talkers, axis=1))
        self._peak, self._fallen = np.zeros((2, len(hz)))
        self._has_fallen = np.zeros(len(hz), bool)
        self._fits = np.zeros((len(beams), talkers[0].shape[1]))
        self._even = np.full(talkers[0].shape[1], 1 / talkers[0].shape[1])
        self._fit, self._mean, self._lead = np.zeros((3, len(beams)))
        self.reset()

    def reset(self) -> None:
        self._onsets.reset()
        self._lead.fill(0)
        self.beam = self._trusted = self._trial_frames = self._voice_frames = 0
        self._loudest = 0.0  # the power of the strongest onset of late

    def hold(self, beam: int) -> None:
        """Make this the choice, until a talker is heard elsewhere."""
        self.beam = self._trusted = beam
        self._lead.fill(0)

    def update(self, spectra: Complexes, is_echo: NDArray[np.bool_]) -> None:
        """A bin that `is_echo` may hold the device's own loudspeaker, so it has no vote."""
        onsets, heard = self._onsets, spectra[self._onsets.band]
        if not np.count_nonzero(heard):  # a gap in the stream says nothing of the room's noise
            return
        level = self._votes.hear(heard)
        onsets.update(level, is_echo[onsets.band])
        voters = self._voters(level)
        self._lead *= _LEAD_KEPT
        self._loudest = min(
            self._loudest * _LOUDEST_KEPT, _LOUDEST_OVER * onsets.recent[voters].sum()
        )
        if self.beam != self._trusted and self._is_steady_sound(voters):
            self.hold(self._trusted)
            onsets.accept_as_noise()
        elif vote := vote_of(onsets.is_onset[voters]):
            self._fits.ravel()[:] = self._votes.fits(onsets.is_onset, voters)
            # So that a quieter voice behind the talker does not take over between words.
            power = float(level[voters].sum(where=onsets.is_onset[voters]))
            self._loudest = max(self._loudest, power / _NEARLY_AS_LOUD)
            self._count(vote * math.sqrt(min(power / self._loudest, 1)))

    def _voters(self, level: Floats) -> slice:
        """The bins of speech, for a while after they held most of an onset, and else all."""
        is_onset, voice = self._onsets.is_onset, self._onsets.voice
        self._voice_frames = max(self._voice_frames - 1, 0)
        is_mostly_voice = 2 * level[voice].sum(where=is_onset[voice]) > level.sum(where=is_onset)
        if is_mostly_voice and vote_of(is_onset[voice]):
            self._voice_frames = _VOICE_FIRST_FRAMES
        return voice if self._voice_frames else slice(None)

    def _count(self, weight: float) -> None:
        """Page's CUSUM test: each beam gathers its lead over the chosen one, and never a debt."""
        # A sector's best direction finds a narrow lobe, and its mean tells wide ones apart.
        fit, lead = self._fits.max(axis=1, out=self._fit), self._lead
        fit += self._fits.dot(self._even, self._mean)
        fit /= 2
        # From 0 to 1 in every frame, so that the same thresholds suit arrays of any size.
        fit -= self._fits.min()
        fit /= fit.max() + 1e-9
        fit *= fit
        fit -= fit[self.beam] + _HYSTERESIS
        fit *= weight
        lead += fit
        np.maximum(lead, 0, out=lead)
        if lead.max() > _LEAD_TO_SWITCH:
            self.beam, self._trial_frames = int(lead.argmax()), 0
            lead.fill(0)
            self._peak.fill(0)

    def _is_steady_sound(self, voters: slice) -> bool:
        """Try a new choice. A fan that starts up rises as speech does, but it does not fall."""
        recent = self._onsets.recent
        np.maximum(self._peak, recent, out=self._peak)
        np.less(recent, np.multiply(self._peak, _FALL, self._fallen), self._has_fallen)
        self._trial_frames += 1
        if share_of(self._has_fallen[voters]) > FULL_VOTE:
            self._trusted = self.beam
        return self.beam != self._trusted and self._trial_frames > _TRIAL_FRAMES


def _directions(beam: Beamformer, bank: Sequence[Beamformer]) -> Floats:
    """Its look direction and one to each side, since talkers also stand between the beams."""
    low_deg, high_deg = sector_deg(beam, bank)
    return towards(np.linspace(low_deg, high_deg, 3), spec_of(beam).beam.look_elevation_deg)
