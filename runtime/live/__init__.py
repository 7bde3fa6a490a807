"""Sound cards, the audio callback and the recorder."""

from firbeam.runtime.live.beam import LiveBeam
from firbeam.runtime.live.sound_cards import Device, devices
from firbeam.runtime.live.status import LiveStatus

__all__ = ["Device", "LiveBeam", "LiveStatus", "devices"]
