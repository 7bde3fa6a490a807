"""A virtual microphone for PipeWire, around a graph of filters."""

from typing import Any

from firbeam.core.errors import InputError, warn
from firbeam.runtime.export.job import Job
from firbeam.runtime.export.programs import wireplumber_version

_MOST_CHANNELS = 64


def microphone(
    job: Job, template: str, *, monitored: int = 0, outputs: int = 1, **graph: Any
) -> bytes:
    """The config. Its graph gets the array's channels, and then so many of a sink's monitor."""
    if (channels := max(job.stream.channels + monitored, outputs)) > _MOST_CHANNELS:
        raise InputError(
            f"PipeWire takes up to {_MOST_CHANNELS} channels, not {channels}. "
            "Export to another format."
        )
    version = wireplumber_version() if job.device or monitored else None
    can_wait = version and version >= (0, 5)
    values = {"node": f"firbeam.{job.identifier}", "rate_hz": job.beam.sample_rate_hz} | graph
    config = job.render(template, monitored=monitored, outputs=outputs, can_wait=can_wait, **values)
    if not job.device:
        warn(
            "With no --device, PipeWire feeds the beam from whichever microphone is the default. "
            "Give the array's node name, from `pw-cli ls Node`."
        )
    elif version and not can_wait:
        warn(
            "WirePlumber 0.4 cannot wait for the array, so it drops the virtual microphone "
            "whenever the array is away. Start it after the array, as the config's first lines say."
        )
    return config
