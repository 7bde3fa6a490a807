"""Find the beam that points at whoever is speaking.

Only the bins in which a sound is starting get a vote. They hold the direct sound of speech before
its reflections, and little of any steady noise. With no votes, as in a pause, nothing changes.
The whole of the design's band votes, but while a voice is about, only the bins of speech do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firbeam.core import Beamformer
from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.bank import sector_deg
from firbeam.core.beamformer import spec_of
from firbeam.core.dsp.covariance import TINY, whitener
from firbeam.core.dsp.direction import matched_filters
from firbeam.runtime.stages.frame import HOP_S
from firbeam.runtime.stages.onsets import FULL_VOTE, Onsets, OnsetsTables, share_of, vote_of
from firbeam.runtime.stages.votes import LOADING, Votes

_VOICE_FIRST_FRAMES = round(5 / HOP_S)  # clatter is loudest above speech, so it must wait its turn

_HYSTERESIS = 0.04  # a beam gains a lead only where it fits better by this, on a scale of 0 to 1
_LEAD_TO_SWITCH = 2.2  # in frames of full votes, so that a click is too short
_LEAD_S = 1.5  # it fades, so that chance votes cannot add up over a long pause
_LEAST_SPREAD = 1e-9  # of the fits, where all directions sound alike

_NEARLY_AS_LOUD = 2.0  # an onset within 3 dB of the loudest counts in full
_LOUDEST_S = 0.4
_LOUDEST_OVER = 1e3  # at most 30 dB over the recent level, so that a bang is soon forgotten

_TRIAL_FRAMES = round(0.75 / HOP_S)
_FALL = 0.2  # 7 dB: within a trial, speech falls this far in enough bins for a full vote


class FollowerTables(NamedTuple):
    beams: int
    onsets: OnsetsTables
    votes: Votes  # for as many directions about each beam, beam after beam

    @classmethod
    def of(cls, beams: Sequence[Beamformer], bank: Sequence[Beamformer], hz: Floats) -> Self:
        onsets = OnsetsTables.of(beams[0], hz)
        hz = hz[onsets.band]
        white = whitener(beams[0].acoustics.noise(hz), LOADING)
        talkers = [
            matched_filters(beam.acoustics.talker, hz, _directions(beam, bank), white)
            for beam in beams
        ]
        return cls(len(beams), onsets, Votes.of(onsets.band, white, np.hstack(talkers)))


class Follower:
    """Decides once a hop, from the mics' spectra. `beam` is its choice, counted from 0."""

    def __init__(self, tables: FollowerTables) -> None:
        self.beams, self._onsets, self._votes = tables.beams, Onsets(tables.onsets), tables.votes
        self.reset()

    def reset(self) -> None:
        self._onsets.reset()
        self.hold(0)
        self._trial_frames = self._voice_frames = 0
        self._peak = np.zeros_like(self._onsets.recent)  # the highest recent level in a trial
        self._loudest = 0.0  # the power of the strongest onset of late

    def hold(self, beam: int) -> None:
        """Make this the choice, until a talker is heard elsewhere."""
        self.beam = self._trusted = beam
        self.lead: Floats = np.zeros(self.beams)

    def update(self, spectra: Complexes, is_echo: NDArray[np.bool_]) -> None:
        """A bin that `is_echo` may hold the device's own loudspeaker, so it has no vote."""
        onsets, level = self._onsets, self._votes.level(spectra)
        if level[onsets.band].mean() < 2 * TINY:  # a gap says nothing of the room's noise
            return
        onsets.update(level, is_echo)
        starting = level * onsets.is_onset
        voters = self._voters(starting)
        self._forget_a_little(voters)
        if self.beam != self._trusted and self._is_steady_sound(voters):
            self.hold(self._trusted)
            onsets.accept_as_noise()
        elif vote := vote_of(onsets.is_onset[voters]):
            fits = self._votes.fits(spectra, voters, onsets.is_onset).reshape(self.beams, -1)
            self._gather_leads(_fit_of(fits), vote * self._loudness_weight(starting[voters].sum()))

    def _voters(self, starting: Floats) -> slice:
        """The bins of speech, for a while after they held most of an onset, and else all."""
        band, voice = self._onsets.band, self._onsets.voice
        self._voice_frames = max(self._voice_frames - 1, 0)
        is_mostly_voice = 2 * starting[voice].sum() > starting[band].sum()
        if is_mostly_voice and vote_of(self._onsets.is_onset[voice]):
            self._voice_frames = _VOICE_FIRST_FRAMES
        return voice if self._voice_frames else band

    def _forget_a_little(self, voters: slice) -> None:
        self.lead *= math.exp(-HOP_S / _LEAD_S)
        most = _LOUDEST_OVER * self._onsets.recent[voters].sum()
        self._loudest = min(self._loudest * math.exp(-HOP_S / _LOUDEST_S), most)

    def _loudness_weight(self, power: float) -> float:
        """So that a quieter voice behind the talker does not take over between words."""
        self._loudest = max(self._loudest, power / _NEARLY_AS_LOUD)
        return math.sqrt(min(power / self._loudest, 1))

    def _gather_leads(self, fit: Floats, weight: float) -> None:
        """Page's CUSUM test: each beam gathers its lead over the chosen one, and never a debt."""
        self.lead = np.maximum(self.lead + weight * (fit - fit[self.beam] - _HYSTERESIS), 0)
        if self.lead.max() > _LEAD_TO_SWITCH:
            self.beam, self._trial_frames = int(self.lead.argmax()), 0
            self.lead[:] = self._peak[:] = 0

    def _is_steady_sound(self, voters: slice) -> bool:
        """Try a new choice. A fan that starts up rises as speech does, but it does not fall."""
        recent = self._onsets.recent
        self._peak = np.maximum(self._peak, recent)
        self._trial_frames += 1
        if share_of(recent[voters] < _FALL * self._peak[voters]) > FULL_VOTE:
            self._trusted = self.beam
        return self.beam != self._trusted and self._trial_frames > _TRIAL_FRAMES


def _fit_of(fits: Floats) -> Floats:
    """Of each beam, from 0 to 1 in every frame, so that the same thresholds suit any array.

    A sector's best direction finds a narrow lobe, and its mean tells wide ones apart.
    """
    fit = (fits.max(axis=1) + fits.mean(axis=1)) / 2 - fits.min()
    return np.asarray((fit / (fit.max() + _LEAST_SPREAD)) ** 2)


def _directions(beam: Beamformer, bank: Sequence[Beamformer]) -> Floats:
    """Its look direction and one to each side, since talkers also stand between the beams."""
    low_deg, high_deg = sector_deg(beam, bank)
    return towards(np.linspace(low_deg, high_deg, 3), spec_of(beam).beam.look_elevation_deg)
