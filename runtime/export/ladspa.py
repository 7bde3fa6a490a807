"""The whole chain as a LADSPA plug-in, with a config that makes it a microphone in PipeWire."""

import zlib

from firbeam.core.audio.playback import board_playback
from firbeam.core.errors import InputError
from firbeam.runtime.chain import Chain
from firbeam.runtime.export.c_chain import program
from firbeam.runtime.export.compiler import find_compiler, shared_library
from firbeam.runtime.export.costs import total
from firbeam.runtime.export.job import Exported, Job
from firbeam.runtime.export.pipewire import microphone
from firbeam.runtime.export.programs import ffmpeg_plugin_command

_LABEL = "firbeam"
_FREE_IDS = 1000  # LADSPA keeps those from 1 up to this for plug-ins that are not published


def ladspa(job: Job, chain: Chain) -> Exported:
    compiler = find_compiler()
    plugin, config = (job.path / f"{job.identifier}{ending}" for ending in (".so", ".conf"))
    if config.is_file() and plugin.name.encode() not in config.read_bytes():
        raise InputError(
            f"{config} is not this plug-in's config, and would be lost. Give another --name or "
            "folder."
        )
    inputs = _numbered("Mic", chain.mics) + _numbered("Playback", chain.echo)
    outputs = _numbered("Beam", chain.channels)
    ports = {"label": _LABEL, "input_ports": inputs, "output_ports": outputs}

    monitored = 0 if job.echo_channels else chain.echo
    after = tuple(range(job.stream.channels + 1, job.stream.channels + monitored + 1))
    wiring = dict(zip(job.stream.mic_channels + job.echo_channels + after, inputs, strict=True))
    job.contents[config] = microphone(
        job,
        "ladspa.conf",
        monitored=monitored,
        outputs=chain.channels,
        rate_hz=chain.sample_rate_hz,
        plugin=plugin.absolute(),
        by_channel=[wiring.get(n + 1) for n in range(job.stream.channels + monitored)],
        **ports,
    )

    number = 1 + zlib.crc32(job.identifier.encode()) % _FREE_IDS
    files, costs = program(job, chain, "plugin.c", number=number, **ports)
    job.contents[plugin] = shared_library(compiler, files, "ladspa_descriptor")

    # A recording has no monitor, but a board's own playback channels may be in it.
    board = board_playback(job.beam.array)
    is_on_board = len(board) == monitored and not set(board) & set(job.stream.mic_channels)
    recorded = job.stream.mic_channels + job.echo_channels + (board if is_on_board else after)
    command = ffmpeg_plugin_command(plugin, _LABEL, chain.sample_rate_hz, recorded)
    return job.done(plugin, command=command, cost=total(costs.values()), stage_costs=costs)


def _numbered(kind: str, count: int) -> list[str]:
    return [f"{kind} {number}" for number in range(1, count + 1)]
