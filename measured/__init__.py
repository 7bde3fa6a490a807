"""What a real array hears."""

from firbeam.core.analysis.self_check import BandGain
from firbeam.measured.check.recording import check_recording
from firbeam.measured.check.result import CheckResult
from firbeam.measured.scoring.beams import BeamScore, score

__all__ = ["BandGain", "BeamScore", "CheckResult", "check_recording", "score"]
