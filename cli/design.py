"""`firbeam spec` and `firbeam design`."""

from pathlib import Path
from typing import Annotated

import typer

from firbeam.cli import options
from firbeam.cli.options import argument, flag, option, output_option
from firbeam.cli.terminal import print_note, print_table, spinner

app = typer.Typer()


def _preset_names() -> list[str]:
    # Not through firbeam.design, whose solver would make completion slow.
    from importlib.util import find_spec

    found = find_spec("firbeam.design")
    assert found
    assert found.origin
    return sorted(path.stem for path in Path(found.origin).with_name("presets").glob("*.toml"))


@app.command(epilog="Example: firbeam spec speech > mine.toml")
def spec(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A preset.", autocompletion=_preset_names)
    ] = None,
) -> None:
    """List the presets, or print one to edit."""
    from firbeam.core.mic_array import array_presets
    from firbeam.design.preset_specs import preset_file, preset_files

    if name:
        print(preset_file(name).read_text(encoding="utf-8"), end="")
        return
    specs = [
        (name, path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# "))
        for name, path in preset_files().items()
    ]
    print_table(("Spec", "What it is"), specs, align="ll")
    arrays = [
        (name, array["title"], str(len(array["positions_m"])), array["source"])
        for name, array in array_presets().items()
    ]
    print()
    print_table(("[array] preset", "Device", "Mics", "Positions from"), arrays, align="llrl")


@app.command(epilog="Example: firbeam design --array minidsp-uma8 --look-deg 30 -o beam.json")
def design(
    source: Annotated[str | None, argument("[SPEC]", "A spec file, or a preset's name.")] = None,
    output: Annotated[Path | None, output_option("DESIGN", "The file, or a bank's folder.")] = None,
    array: Annotated[
        str | None, option("PRESET|FILE", "In place of a spec: a board, or a file of positions.")
    ] = None,
    look_deg: Annotated[float | None, option("DEG", "The talker's azimuth.")] = None,
    elevation_deg: Annotated[
        float | None, option("DEG", "The talker's angle above the xy-plane, from -90 to 90.")
    ] = None,
    steer: Annotated[
        str | None,
        option(
            "LIST", "Turn the beam to each of 0,60,120 or 0:360:45, and write a folder of designs."
        ),
    ] = None,
    talker: Annotated[
        list[Path] | None,
        option(
            "WAV",
            "Learn from a recording of the talker, with some pauses; the array is then optional. "
            "May be repeated.",
        ),
    ] = None,
    noise: Annotated[
        list[Path] | None, option("WAV", "Learn from a recording of the noise. May be repeated.")
    ] = None,
    channels: options.Channels = None,
    raw: options.Raw = None,
    raw_rate: options.RawRate = None,
    raw_channels: options.RawChannels = None,
    baseline: Annotated[
        str | None,
        option(
            "NAME",
            "Use a rival method, and save it even if it misses the limits: "
            "delay-and-sum, superdirective, distortionless or least-squares.",
        ),
    ] = None,
    suggest: Annotated[
        bool, typer.Option(help="If the spec cannot be met, look for changes that work.")
    ] = True,
    max_seconds: Annotated[
        float | None, option("S", "Stop after so long, and save the best design so far.")
    ] = None,
    print_spec: Annotated[
        bool, flag("--print-spec", "Print the spec that was used, to edit from.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Turn a spec, an array and a direction, or just a recording into filter taps."""
    from firbeam.cli import inputs
    from firbeam.cli.refusal import advising
    from firbeam.cli.verdict import print_verdict
    from firbeam.core.design_file import check_design_path
    from firbeam.core.errors import InputError
    from firbeam.core.time_limit import time_limit
    from firbeam.design.designer import design_prepared
    from firbeam.design.preparation import prepare
    from firbeam.design.rivals import baselines

    given = inputs.spec_from(
        source,
        array,
        {"look_deg": look_deg, "elevation_deg": elevation_deg},
        talker=talker,
        noise=noise,
        channels=channels,
        raw=raw,
        raw_rate_hz=raw_rate,
        raw_channels=raw_channels,
    )
    if steer is not None:
        from firbeam.cli.bank import design_folder

        if print_spec:
            raise InputError("--print-spec is for one design. Leave it out, or leave out --steer.")
        with time_limit(max_seconds):
            design_folder(given, steer, output, baseline=baseline, suggest=suggest, as_json=as_json)
        return
    if output:
        check_design_path(output, inputs.spec_files(source or array or "", given))
    elif not print_spec:
        raise InputError("Give the design file to write, as in -o beam.json.")
    with time_limit(max_seconds):
        with spinner("Learning" if given.recordings else "Reading"):
            prepared = prepare(given)
        with advising(prepared.spec, is_wanted=suggest), spinner("Designing") as progress:
            if baseline:
                beamformer = baselines.baseline(prepared.spec, baseline)
            else:
                beamformer = design_prepared(prepared, progress)
        if output:
            beamformer.save(output)
        used = beamformer.spec or given
        for sentence in inputs.choices(given, used) + inputs.doubts_of_aim(given, [used]):
            print_note(sentence)
        if print_spec:
            print(used.as_toml(with_defaults=True), end="")
        else:
            print_verdict(beamformer, given, as_json=as_json)
    if output:
        print_note(f"Saved {output}")
