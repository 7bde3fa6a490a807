"""Stream files and pipes through beamformers, in constant memory."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Unpack

import numpy as np

from firbeam.core import Beamformer, InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.channels import Channels
from firbeam.core.audio.decoders import STANDARD_STREAM, Decoded, is_pipe
from firbeam.core.audio.encoders import Write, encode
from firbeam.core.audio.files import (
    Paths,
    as_paths,
    checked_rate,
    monitored,
    open_audio,
    raw_format,
    resampled,
)
from firbeam.core.audio.pcm import Block
from firbeam.core.audio.playback import EchoSource
from firbeam.core.errors import notes
from firbeam.core.files.output import check_output, together, write_text
from firbeam.runtime.account import account
from firbeam.runtime.amplification import warn_if_amplifying
from firbeam.runtime.chain import Chain, Options
from firbeam.runtime.event_log import EventLog, event_log
from firbeam.runtime.playback import (
    EchoWatch,
    check_apart,
    check_length,
    open_playback,
    with_playback,
)
from firbeam.runtime.processor import as_beams
from firbeam.runtime.resampler import Resampler
from firbeam.runtime.track import TRACK_HEADER, check_track, track_rows


def process_file(
    beamformer: Beamformer | Sequence[Beamformer],
    inputs: Paths,
    output: FilePath,
    *,
    channels: Channels | None = None,
    echo: bool = False,
    echo_channels: Channels | None = None,
    echo_file: FilePath | None = None,
    echo_tail_ms: float | None = None,
    align: bool = False,
    output_rate_hz: int | None = None,
    encoding: str | None = None,
    header: bool = True,
    raw: str | None = None,
    raw_rate_hz: int | None = None,
    raw_channels: int | None = None,
    track: FilePath | None = None,
    events: FilePath | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[Options],
) -> None:
    """Write the beam for a recording, as long as the recording.

    Parameters
    ----------
    beamformer
        One design, or a list that gives one output channel each, or one in all when following.
    inputs, output
        One file or one for each mic, and the file to write. "-" is standard input or output.
    channels
        The mics' channels, counting from 1.
    echo, echo_channels, echo_file
        Cancel what the device played: from a preset board's playback channels, from these channels,
        or from this file. With a file, the channels are the file's.
    echo_tail_ms
        The length of the echo that is modelled.
    align
        Remove the whole samples of delay.
    output_rate_hz, encoding, header
        The output's rate if not the design's, its samples such as "s16", and if it has a header.
    raw, raw_rate_hz, raw_channels
        The encoding, rate and channels of an input that has no header.
    track
        A CSV file for the directions that were followed.
    events
        A file for them as JSON Lines, or "-". Behind a pipe it grows as they happen.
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
    source = EchoSource(echo, echo_channels, echo_file)
    read = paths if echo_file is None else [*paths, echo_file]
    is_piped, sources = any(map(is_pipe, read)), _as_files(read)
    check_apart(echo_file, paths)
    if output != STANDARD_STREAM:
        check_output(output, sources)
    check_track(track, options.get("follow", False), sources, [output])
    log = event_log(events, sources, [output, track])
    headerless = raw_format(raw, raw_rate_hz, raw_channels, array, rate_hz, len(paths))
    output_hz = rate_hz if output_rate_hz is None else checked_rate(output_rate_hz)

    with together() as outputs, ExitStack() as stack:
        if log:
            stack.callback(log.close)
            if not is_piped:  # a pipe's are read as they happen
                log.join(outputs)
        recording = stack.enter_context(open_audio(paths, None, None, None, headerless))
        audio = resampled(monitored(recording, channels, array, source), rate_hz)
        if echo_file is not None:
            playback = stack.enter_context(open_playback(echo_file, source, rate_hz))
            if not is_piped:  # a pipe's header only guesses
                check_length(playback, audio)
            audio = with_playback(audio, playback)
        played = audio.channels - array.mics
        chain = Chain(
            beams, echo=played, echo_tail_ms=echo_tail_ms, events=bool(log), align=align, **options
        )
        # The track is written last, even after a failure, for any audio that is kept.
        if track is not None:
            outputs.remove(track)
            stack.callback(lambda: write_text(track, TRACK_HEADER + track_rows(switches)))
        switches = chain.track
        write = stack.enter_context(
            encode(output, chain.channels, output_hz, encoding, header=header, is_precious=is_piped)
        )
        warn_if_amplifying(beams)
        run = _Run(chain, write, log, output_hz, align=align, is_piped=is_piped)
        interruption = run.take(audio, progress)
        switches, frames = list(chain.track), run.frames
        run.finish()
    notes.info(account(beams, chain, output, frames, align=align))
    if interruption:
        raise interruption


class _Run:
    """Takes the mics and any playback through a chain, and writes the beams at a chosen rate."""

    def __init__(
        self,
        chain: Chain,
        write: Write,
        log: EventLog | None,
        output_hz: int,
        *,
        align: bool,
        is_piped: bool,
    ) -> None:
        self._chain, self._write, self._log, self._is_piped = chain, write, log, is_piped
        self._resampler = Resampler(chain.sample_rate_hz, output_hz, chain.channels, align=align)
        self._delay = math.floor(chain.delay_samples) if align else 0
        self._echo, self.frames = EchoWatch(), 0

    def take(
        self, audio: Decoded, progress: Callable[[int, int], None] | None
    ) -> BaseException | None:
        """Return what interrupted a pipe, to be raised once the output is safe."""
        try:
            for block in audio.blocks:
                self._advance(block)
                if not self._log_events() and self._is_piped:  # the input may never end
                    return BrokenPipeError()
                if self._is_piped:
                    self._echo.update(self._chain, self.frames / audio.sample_rate_hz)
                if progress and audio.frames:
                    progress(self.frames, audio.frames)
        except (KeyboardInterrupt, SystemExit) as error:
            # This is how a pipe from a recorder ends, and its audio cannot be had again.
            if not (self._is_piped and self.frames):
                raise
            return error
        return None

    def finish(self) -> None:
        self._log_events(end=True)
        self._echo.finish(self._chain)
        self._advance(np.zeros((self._delay, self._chain.mics + self._chain.echo), np.float32))
        self._write(self._resampler.finish())

    def _log_events(self, *, end: bool = False) -> bool:
        """Return False if their reader has left, which is no reason to lose the audio."""
        try:
            if self._log:
                self._log.write(self._chain.events(end=end))
        except BrokenPipeError:
            return False
        return True

    def _advance(self, block: Block) -> None:
        chain = self._chain
        mics, playback = block[:, : chain.mics], block[:, chain.mics :] if chain.echo else None
        beams = chain.process(mics, playback=playback).reshape(len(block), chain.channels)
        self._write(self._resampler.process(beams[max(0, self._delay - self.frames) :]))
        self.frames += len(block)


def _as_files(paths: Sequence[FilePath]) -> list[FilePath]:
    if paths.count(STANDARD_STREAM) > 1:
        raise InputError("Standard input can be read only once. Give - once.")
    return ["/dev/stdin" if path == STANDARD_STREAM else path for path in paths]
