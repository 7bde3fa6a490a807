"""Find the beam that points at whoever is speaking.

Only the bins in which a sound is starting get a vote. They hold the direct sound of speech before
its reflections, and little of any steady noise. With no votes, as in a pause, nothing changes.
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
from firbeam.core.dsp.covariance import TINY, whitener
from firbeam.core.dsp.direction import SteeredPowers, matched_filters
from firbeam.runtime.stages.frame import HOP_S, speech_bins
from firbeam.runtime.stages.onsets import Onsets

_LOADING = 0.05  # slight, since whitening is what sharpens a small array's view of low tones

_QUORUM = 0.02  # the share of the bins that must vote for a frame to count,
_FULL_VOTE = 0.07  # and for it to count in full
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
        self._band = speech_bins(beams[0], hz)
        hz = hz[self._band]
        white = whitener(beams[0].acoustics.noise(hz), _LOADING)
        talkers = [
            matched_filters(beam.acoustics.talker, hz, _directions(beam, bank), white)
            for beam in beams
        ]
        self._powers = SteeredPowers(white, np.concatenate(talkers, axis=1))
        self._onsets = Onsets(len(hz))
        self._level, self._weights, self._peak, self._fallen = np.zeros((4, self._onsets.bins))
        self._has_fallen = np.zeros(self._onsets.bins, bool)
        self._fits = np.zeros((len(beams), talkers[0].shape[1]))
        self._even = np.full(talkers[0].shape[1], 1 / talkers[0].shape[1])
        self._fit, self._mean, self._lead = np.zeros((3, len(beams)))
        self.reset()

    def reset(self) -> None:
        self._onsets = Onsets(self._onsets.bins)
        self._lead.fill(0)
        self.beam = self._trusted = self._trial_frames = 0
        self._loudest = 0.0  # the power of the strongest onset of late

    def hold(self, beam: int) -> None:
        """Make this the choice, until a talker is heard elsewhere."""
        self.beam = self._trusted = beam
        self._lead.fill(0)

    def update(self, spectra: Complexes, is_echo: NDArray[np.bool_]) -> None:
        """A bin that `is_echo` may hold the device's own loudspeaker, so it has no vote."""
        whitened, talkers = self._powers(spectra[self._band])
        np.add.reduce(whitened, axis=0, out=self._level)
        if not self._level.any():  # a gap in the stream says nothing of the room's noise
            return
        self._level += TINY
        is_onset = self._onsets.update(self._level)
        np.greater(is_onset, is_echo[self._band], is_onset)
        self._lead *= _LEAD_KEPT
        self._loudest = min(
            self._loudest * _LOUDEST_KEPT, _LOUDEST_OVER * self._onsets.recent.sum()
        )
        if self.beam != self._trusted and self._is_steady_sound():
            self.hold(self._trusted)
            self._onsets.accept_as_noise()
        elif (share := np.count_nonzero(is_onset) / len(is_onset)) > _QUORUM:
            # A bin votes with the square of each direction's share of its power. So all bins
            # count alike, but a bin that one source fills outweighs a bin of reverberation.
            self._weights.fill(0)
            np.reciprocal(self._level, self._weights, where=is_onset)
            np.square(self._weights, self._weights)
            np.square(talkers, talkers).dot(self._weights, self._fits.ravel())
            # So that a quieter voice behind the talker does not take over between words.
            power = float(self._level.sum(where=is_onset))
            self._loudest = max(self._loudest, power / _NEARLY_AS_LOUD)
            self._count(min(share / _FULL_VOTE, 1) * math.sqrt(min(power / self._loudest, 1)))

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

    def _is_steady_sound(self) -> bool:
        """Try a new choice. A fan that starts up rises as speech does, but it does not fall."""
        recent = self._onsets.recent
        np.maximum(self._peak, recent, out=self._peak)
        np.less(recent, np.multiply(self._peak, _FALL, self._fallen), self._has_fallen)
        self._trial_frames += 1
        if np.count_nonzero(self._has_fallen) > _FULL_VOTE * len(recent):
            self._trusted = self.beam
        return self.beam != self._trusted and self._trial_frames > _TRIAL_FRAMES


def _directions(beam: Beamformer, bank: Sequence[Beamformer]) -> Floats:
    """Its look direction and one to each side, since talkers also stand between the beams."""
    low_deg, high_deg = sector_deg(beam, bank)
    return towards(np.linspace(low_deg, high_deg, 3), spec_of(beam).beam.look_elevation_deg)
