"""`firbeam devices` and `firbeam live`."""

import signal
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import flag, option
from firbeam.cli.stages import Stages, with_stages
from firbeam.cli.terminal import print_json, print_note, print_table

app = typer.Typer()


@app.command(epilog="Example: firbeam devices")
def devices(as_json: options.Json = False) -> None:
    """List the sound devices."""
    from firbeam import runtime

    found = runtime.devices()
    if as_json:
        print_json([asdict(device) for device in found])
    elif found:
        headings = "Index", "Name", "Host API", "Inputs", "Outputs", "Usual rate (Hz)"
        rows = ([str(value) for value in asdict(device).values()] for device in found)
        print_table(headings, rows, align="rll")
    else:
        print_note("There are no sound devices. Plug one in, and close what uses it.")


@app.command(
    epilog="Example: firbeam live speech.json --input uma --output default --record beam.wav"
)
@with_stages
def live(
    design: options.DesignOrBank,
    input: Annotated[str, option("DEVICE", "The array: an index, or part of a name.")],
    output: Annotated[
        str | None, option("DEVICE", "Play the beam on this device, or - for a pipe.")
    ] = None,
    output_rate: Annotated[
        int | None, option("HZ", "The pipe's rate. By default the device's.")
    ] = None,
    encoding: Annotated[
        str | None, option("NAME", "The pipe's samples: f32 (default), s16, s24 or s32.")
    ] = None,
    header: options.Header = True,
    record: Annotated[Path | None, option("FILE", "Record the beam as float WAV.")] = None,
    record_raw: Annotated[
        Path | None, option("FILE", "Record the mics in the design's order, then any playback.")
    ] = None,
    channels: options.Channels = None,
    more_designs: options.MoreDesigns = None,
    *,
    echo: options.Echo = False,
    echo_channels: options.EchoChannels = None,
    echo_file: options.EchoFile = None,
    echo_input: Annotated[
        str | None, option("DEVICE", "Cancel the playback on this input, such as a monitor.")
    ] = None,
    echo_tail_ms: options.EchoTail = None,
    stages: Stages,
    track: options.Track = None,
    events: options.Events = None,
    gain_db: options.Gain = 0.0,
    watch: Annotated[bool, flag("--watch", "Crossfade to a design when its file changes.")] = False,
    device_rate: Annotated[int | None, option("HZ", "Open the device at this rate.")] = None,
    device_channels: Annotated[
        int | None, option("N", "Open the device with this many channels.")
    ] = None,
    block: Annotated[int | None, option("FRAMES", "Fix the frames in each callback.")] = None,
    buffer_ms: Annotated[float, option("MS", "Device buffering: more for fewer dropouts.")] = 30.0,
    seconds: Annotated[float | None, option("S", "Stop after this much audio.")] = None,
    as_json: options.Json = False,
) -> None:
    """Run a design on a microphone array, until Ctrl-C."""
    from firbeam.cli.inputs import read_designs
    from firbeam.cli.meters import print_summary, show_meters
    from firbeam.core import InputError
    from firbeam.core.audio.channels import named
    from firbeam.core.files.output import check_output
    from firbeam.runtime import LiveBeam
    from firbeam.runtime.event_log import is_same_output

    designs, beams = read_designs([design, *(more_designs or [])])
    events_file = Path(events) if events and events != "-" else None
    for path in filter(None, (record, record_raw, track, events_file)):
        check_output(path, designs)
    has_piped_events = events is not None and is_same_output(events, "-")
    if as_json and has_piped_events:
        raise InputError(
            "The events and --json would both go to standard output. Give --events a file."
        )
    run = LiveBeam(
        beams,
        input=input,
        output=output,
        output_rate_hz=output_rate,
        encoding=encoding,
        header=header,
        record=record,
        record_raw=record_raw,
        channels=channels,
        echo=echo,
        echo_channels=echo_channels,
        echo_file=echo_file,
        echo_input=echo_input,
        echo_tail_ms=echo_tail_ms,
        device_rate_hz=device_rate,
        device_channels=device_channels,
        block_frames=block,
        buffer_ms=buffer_ms,
        seconds=seconds,
        watch=designs if watch else None,
        track=track,
        events=events,
        gain_db=gain_db,
        **stages,
    )
    if run.sample_rate_hz != beams[0].sample_rate_hz:
        print_note(
            f"The design is for {beams[0].sample_rate_hz} Hz, and the device runs at "
            f"{run.sample_rate_hz} Hz. The taps are interpolated"
            + ("." if output_rate else ", and the beam is at that rate.")
        )
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: run.stop())
    with run:
        playing = f", playing on {run.output}" if run.output else ""
        status = run.status()
        used = f"{named(status.mic_channels).lower()} of {status.device_channels}"
        if status.playback_channels:
            used += f", with the playback on {named(status.playback_channels).lower()}"
        print_note(
            f"Listening to {run.input}, {used}, at {run.sample_rate_hz} Hz{playing}. Ctrl-C stops."
        )
        show_meters(run)
    with redirect_stdout(sys.stderr if output == "-" or has_piped_events else sys.stdout):
        if as_json:
            print_json(asdict(run.status()))
        else:
            print_summary(run.status())
