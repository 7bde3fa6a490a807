"""Taps and audio in, audio out: on blocks, files, pipes, sound cards and other programs."""

from firbeam.core.audio.files import read_audio, write_audio
from firbeam.runtime.chain import Chain
from firbeam.runtime.enhancing.batch import enhance_files
from firbeam.runtime.enhancing.recording import enhance
from firbeam.runtime.events import Event
from firbeam.runtime.export import Exported, export
from firbeam.runtime.live import Device, LiveBeam, LiveStatus, devices
from firbeam.runtime.offline import process_file
from firbeam.runtime.processor import Processor
from firbeam.runtime.track import Switch

__all__ = [
    "Chain",
    "Device",
    "Event",
    "Exported",
    "LiveBeam",
    "LiveStatus",
    "Processor",
    "Switch",
    "devices",
    "enhance",
    "enhance_files",
    "export",
    "process_file",
    "read_audio",
    "write_audio",
]
