"""`firbeam check`."""

from typing import TYPE_CHECKING, Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import argument, option
from firbeam.cli.terminal import print_json, print_table, print_text, spinner

if TYPE_CHECKING:
    from firbeam.measured import CheckResult
    from firbeam.measured.check.calibration import CalibrationEstimate

app = typer.Typer()


@app.command(epilog="Example: firbeam check speech.json recording.wav --expect-deg 45")
def check(
    design: options.Design,
    recording: Annotated[
        list[str],
        argument(
            "RECORDING...",
            "A few seconds of speech: one file, one file for each mic, or - for a pipe.",
        ),
    ],
    channels: options.Channels = None,
    expect_deg: Annotated[
        float | None, option("DEG", "Where the talker stood. Reveals a mirrored order.")
    ] = None,
    expect_elevation_deg: Annotated[
        float | None, option("DEG", "How far above the array the talker was.")
    ] = None,
    raw: options.Raw = None,
    raw_rate: options.RawRate = None,
    raw_channels: options.RawChannels = None,
    as_json: options.Json = False,
) -> None:
    """Check a real array's channels, geometry and order from a recording."""
    with spinner("Checking"):
        from firbeam.core import Beamformer
        from firbeam.measured import check_recording

        result = check_recording(
            Beamformer.load(design),
            recording,
            channels=channels,
            expect_deg=expect_deg,
            expect_elevation_deg=expect_elevation_deg,
            raw=raw,
            raw_rate_hz=raw_rate,
            raw_channels=raw_channels,
        )
    if as_json:
        print_json(result.as_dict())
        return
    _print_channels(result)
    _print_verdict(result)
    if result.calibration:
        _print_calibration(result.calibration)
    else:
        print_text(f"\nNo calibration to paste: {result.no_calibration}")


def _print_channels(result: "CheckResult") -> None:
    """The mics in their order, and then the channels that are not used."""
    from firbeam.core.analysis.tables import table

    mics = {number: str(mic) for mic, number in enumerate(result.channels, 1)}
    levels_db = dict(enumerate(result.recording_levels_db, 1))
    numbers = list(dict.fromkeys([*mics, *levels_db]))
    kinds = [[each.kind for each in result.findings if n in each.channels] for n in numbers]
    columns = {
        "Mic": [mics.get(number, "-") for number in numbers],
        "Channel": [str(number) for number in numbers],
        "Level, dBFS": [f"{max(levels_db[number], -160):.1f}" for number in numbers],
        "Findings": [", ".join(each) for each in kinds],
    }
    print_table(*table(columns), align="rrrl")


def _print_verdict(result: "CheckResult") -> None:
    talker = "not found" if result.azimuth_deg is None else f"azimuth {result.azimuth_deg:.0f}°"
    talker += "" if result.elevation_deg is None else f", elevation {result.elevation_deg:.0f}°"
    if result.in_passband is not None:
        talker += ", in the passband" if result.in_passband else ", not in the passband"
    order = {True: "fits the delays", False: "does not fit", None: "cannot be told"}
    print_text(f"\nRead:           {_extent(result)}")
    print(f"Level spread:   {result.level_spread_db:.1f} dB")
    print(f"Talker:         {talker}")
    print(f"Channel order:  {order[result.order_fits]}\n")
    for finding in result.findings:
        print_text(f"Finding: {finding.message}")
    if not result.findings:
        is_whole = result.order_fits and result.read_s == result.recording_s
        print("No faults found." if is_whole else "No faults found in what could be checked.")
    for note in result.notes:
        print_text(f"Note: {note}")


def _extent(result: "CheckResult") -> str:
    whole, read, searched = (
        f"{round(seconds or 0, 1):g} s"
        for seconds in (result.recording_s, result.read_s, result.searched_s)
    )
    text = f"all {read}" if read == whole else f"the first {read}"
    text += f" of {whole}" if result.recording_s and read != whole else ""
    return text + f"; for the talker, the first {searched}" * (searched != read)


def _print_calibration(found: "CalibrationEstimate") -> None:
    print_text(
        f"\nThe mics' own errors, to about ±{found.gain_uncertainty_db:.1f} dB and "
        f"±{found.delay_uncertainty_us:.0f} µs. Paste this into the spec, in place of any such "
        "table, and the design will undo them:\n"
    )
    print(f"{found.as_toml()}\n\nDelays that look like another direction are left out.")
