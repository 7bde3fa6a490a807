"""Stream files and pipes through beamformers, in constant memory."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Unpack

import numpy as np

from firbeam.core import Beamformer, InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.channels import Channels
from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.core.audio.encoders import encode
from firbeam.core.audio.files import Paths, as_paths, monitored, open_audio, raw_format, resampled
from firbeam.core.audio.pcm import Block
from firbeam.core.files.output import check_output, write_text
from firbeam.runtime.amplification import warn_if_amplifying
from firbeam.runtime.chain import Chain, Options
from firbeam.runtime.processor import as_beams
from firbeam.runtime.track import TRACK_HEADER, check_track, track_rows


def process_file(
    beamformer: Beamformer | Sequence[Beamformer],
    inputs: Paths,
    output: FilePath,
    *,
    channels: Channels | None = None,
    align: bool = False,
    encoding: str | None = None,
    raw: str | None = None,
    raw_rate_hz: int | None = None,
    raw_channels: int | None = None,
    track: FilePath | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[Options],
) -> None:
    """Write the beam for a recording, at the design's rate and as long as the recording.

    Parameters
    ----------
    beamformer
        One design, or a list that gives one output channel each, or one in all when following.
    inputs, output
        One file or one for each mic, and the file to write. "-" is standard input or output.
    channels
        The mics' channels, counting from 1.
    align
        Remove the whole samples of delay.
    encoding
        Of the output, such as "s16".
    raw, raw_rate_hz, raw_channels
        The encoding, rate and channels of an input that has no header.
    track
        A CSV file for the directions that were followed.
    progress
        Called with the frames done and their total.
    **options
        The stages, such as `adapt`, `follow` and `post_filter`, and `gain_db`, as for `Chain`.

    Examples
    --------
    >>> speech = firbeam.Beamformer.load("speech.json")
    >>> firbeam.process_file(speech, "mix.wav", "clear.wav", post_filter=True, align=True)
    """
    beams, paths = as_beams(beamformer), as_paths(inputs)
    array, rate_hz = beams[0].array, beams[0].sample_rate_hz
    is_piped = STANDARD_STREAM in paths
    if paths.count(STANDARD_STREAM) > 1:
        raise InputError("Standard input can be read only once. Give - once.")
    sources = ["/dev/stdin" if path == STANDARD_STREAM else path for path in paths]
    if output != STANDARD_STREAM:
        check_output(output, sources)
    check_track(track, options.get("follow", False), sources, [output])
    headerless = raw_format(raw, raw_rate_hz, raw_channels, array, rate_hz, len(paths))
    chain = Chain(beams, align=align, **options)
    delay = math.floor(chain.delay_samples) if align else 0

    def advance(block: Block) -> Block:
        return chain.process(block).reshape(len(block), chain.channels)

    interruption = None
    with ExitStack() as stack:
        recording = stack.enter_context(open_audio(paths, None, None, None, headerless))
        audio = resampled(monitored(recording, channels, array), rate_hz)
        write = stack.enter_context(encode(output, chain.channels, rate_hz, encoding))
        warn_if_amplifying(beams)
        done = 0
        try:
            for block in audio.blocks:
                write(advance(block)[max(0, delay - done) :])
                done += len(block)
                if progress and audio.frames:
                    progress(done, audio.frames)
        except (KeyboardInterrupt, SystemExit) as error:
            # This is how a pipe from a recorder ends, and its audio cannot be had again.
            if not (is_piped and done):
                raise
            interruption = error
        switches = list(chain.track)
        write(advance(np.zeros((delay, array.mics), np.float32))[max(0, delay - done) :])
    if track is not None:
        write_text(track, TRACK_HEADER + track_rows(switches))
    if interruption:
        raise interruption
