"""Commands and short programs as they were written for a release, and what each gives.

`python uses.py RELEASE save` has that release save its files into the current folder.
`python uses.py RELEASE RESULTS` runs its uses there, on whichever firbeam Python finds.
"""

import dataclasses
import json
import pickle
import re
import shlex
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import inputs
import numpy as np
import soundfile
from history import RELEASES
from typer.testing import CliRunner

from firbeam import core, design, runtime, simulations
from firbeam.cli.main import app
from firbeam.core import Array, Beamformer

FIRST, SECOND = RELEASES
USES = {release: {} for release in RELEASES}
HZ = [600, 1500, 2800]

# The release runs these first. Later uses read what they saved.
SAVED = {
    FIRST: [
        *(f"design {name}.toml -o {name}.json" for name in ("line", "ring", "tolerant", "near")),
        *(f"design {name}.toml -o {name}.json" for name in ("board", "off-centre-near")),
        "design line.toml -o rival.json --baseline delay-and-sum",
    ],
    SECOND: [
        *(f"design {name}.toml -o {name}.json" for name in ("measured", "in-a-room", "zones")),
        "design ring.toml --steer 65,185,305 -o bank",
        "design ring.toml --talker ring.wav --noise fan.wav -o learned.json",
    ],
}
# Each gives its exit status, its JSON, and what is in the files that it writes under out/.
COMMANDS = {
    FIRST: """
        design line.toml -o out/d.json
        design error.toml -o out/d.json
        design tolerant.toml -o out/d.json
        design shaped.toml -o out/d.json
        design raised.toml -o out/d.json
        design near.toml -o out/d.json
        design water.toml -o out/d.json
        design board.toml -o out/d.json
        design loose.toml -o out/d.json
        design off-centre.toml -o out/d.json
        design off-centre-near.toml -o out/d.json
        design speech -o out/d.json
        design line.toml -o out/rival.json --baseline delay-and-sum
        design line.toml -o out/rival.json --baseline superdirective
        design line.toml -o out/d.json --baseline least-squares
        design near.toml -o out/d.json --baseline distortionless
        design impossible.toml -o out/d.json --no-suggest
        design missing.toml -o out/d.json
        report line.json --json
        report tolerant.json --json
        report near.json --json
        report rival.json --json
        report line.json --spec tolerant.toml --json
        report off-centre-near.json --spec off-centre-near.toml --json
        report own.json --spec pair.toml --json
        report own.json --spec pair.toml -o out/page.html
        report long.json --spec long.toml --json
        report line.json --spec ring.toml
        process line.json short.wav -o out/b.wav
        process line.json short.wav -o out/b.flac --align
        process line.json short.wav -o out/b.wav --beam rival.json --encoding s16
        process line.json mic1.wav mic2.wav mic3.wav mic4.wav mic5.wav -o out/b.wav
        process line.json six.flac --channels 6-2 -o out/b.wav
        process board.json six.flac -o out/b.wav
        process line.json short.raw --raw s16 -o out/b.wav
        process line.json short.raw --raw s16 --raw-rate 16000 --raw-channels 5 -o out/b.wav
        process line.json cut.wav -o out/b.wav
        process line.json nan.wav -o out/b.wav
        process line.json dead.wav -o out/b.wav
        process line.json wide.wav -o out/b.wav
        process own-keys.json short.wav --channels 3,1 -o out/b.wav
        process long.json short.wav -o out/b.wav
        process line.json short.wav -o short.wav
        check line.json alone.wav --json
        check line.json alone.wav --channels 1,4,3,2,5 --expect-deg 40 --json
        check line.json faulty.wav --json
        export line.json --to wav -o out/t.wav --json
        export line.json --to csv -o out/t.csv
        export line.json --to npy -o out/t.npy
        export line.json --to mat -o out/t.mat
        export line.json --to c -o out/t.h --name "My beam" --json
        export line.json --to brutefir -o out/t.conf --channels 2-6 --json
        export board.json --to camilladsp -o out/t.yml --device hw:1 --json
        export own.json --to camilladsp -o out/t.yml
        export line.json --to pipewire -o out/t.conf --device-channels 8 --json
        simulate far-field line.json --distance-m 1 --json
        simulate mismatch line.json --trials 20 --gain-db 0.5 --seed 3 --workers 1 --json
        simulate mismatch tolerant.json --trials 20 --max-ripple-db 3 --workers 1 --json
        simulate mismatch line.json --trials 4 --sweep-wng-db 2 --workers 1 --json
        simulate room line.json --scene scene.toml --workers 1 --json
        simulate room line.json --rt60 0 --target @60 --interferer @20 --sir-db 6 --workers 1 --json
        simulate room line.json --rt60 0 --workers 1 -o out --json
        simulate room own.json --rt60 0 --target @60 --interferer @150 --workers 1 --json
        simulate room ring.json --rt60 0 --workers 1 --json
        simulate room off-centre-near.json --rt60 0 --interferer @170 --workers 1 --json
    """,
    SECOND: """
        design off-centre-unreachable.toml -o out/d.json
        design off-centre-short.toml -o out/rival.json --baseline delay-and-sum
        design in-a-room.toml -o out/d.json
        design zones.toml -o out/d.json
        design calibrated.toml -o out/d.json
        design measured.toml -o out/d.json
        design cardioid -o out/d.json
        design --array respeaker-2mic --look-deg 30 -o out/d.json
        design off-centre-near.toml --steer 65,185 -o out/bank
        design ring.toml --talker ring.wav -o out/d.json
        design ring.toml --noise fan.wav -o out/d.json
        report in-a-room.json --spec in-a-room.toml --json
        report zones.json --json
        report measured.json --json
        report learned.json --json
        report ring.json --spec measured.toml --json
        report bank --json
        process bank ring.wav -o out/b.wav
        process learned.json ring.wav --gain-db -6 -o out/b.wav
        process ring.json ring.wav --post-filter --align -o out/staged.wav
        process learned.json ring.wav --post-filter-db 6 -o out/staged.wav
        process bank turns.wav --follow --track out/track.csv -o out/staged.wav
        score ring.wav mean.wav --reference clean.wav --json
        score ring.wav mean.wav --mic 2 --json
        check ring.json ring.wav --expect-deg 65 --json
        simulate room ring.json --rt60 0 --interferer @200 --post-filter --workers 1 --json
    """,
}


def program(since):
    def register(function):
        USES[since][function.__name__.replace("_", " ")] = function
        return function

    return register


def command(line):
    out = Path("out")
    out.mkdir()
    try:
        ran = CliRunner().invoke(app, shlex.split(line))
        if ran.exit_code and not isinstance(ran.exception, SystemExit | core.FirbeamError):
            raise ran.exception
        status = getattr(ran.exception, "exit_status", ran.exit_code)
        text = ran.stdout.replace(str(Path.cwd()), "").replace(
            str(Path(core.__file__).parents[1]), ""
        )
        printed = json.loads(text) if "--json" in line and not status else None
        files = {path.name: contents(path) for path in out.rglob("*") if path.is_file()}
        return {"status": status, "json": printed, "files": files}
    finally:
        for path in [*sorted(out.rglob("*"), reverse=True), out]:
            path.rmdir() if path.is_dir() else path.unlink()


def contents(path):
    if path.suffix == ".json":
        stored = json.loads(path.read_text())
        return meaning(stored) | ({"taps": stored["taps"]} if path.stem == "rival" else {})
    if path.suffix in (".wav", ".flac"):
        audio, rate_hz = soundfile.read(path)
        sound = course(audio) if path.stem == "staged" else {"samples": audio}
        return sound | {"rate_hz": rate_hz, "subtype": soundfile.info(path).subtype}
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix == ".mat":
        from scipy.io import loadmat

        return {key: value for key, value in loadmat(path).items() if key[0] != "_"}
    if path.suffix in (".html", ".png"):
        return path.read_bytes().strip()[:8]
    if path.name == "track.csv":
        header, *rows = path.read_text().splitlines()
        return {"header": header, "rows": [row.split(",") for row in rows]}
    code = re.sub(r"(?s)/\*.*?\*/|(?<!\S)(#(?![a-z])|//)[^\n]*", "", path.read_text())
    return sections(code.replace(str(Path.cwd()), ""))


def sections(code):
    """A config's words by setting, so that one which changes hides no other."""
    found, name = {}, ""
    for words in filter(None, map(str.split, code.splitlines())):
        if re.search("[a-df-z]", " ".join(words), re.I):
            name = " ".join(words[: {"static": 3, "#define": 2}.get(words[0], 1)])
        found.setdefault(name, []).extend(words)
    return found


def meaning(stored):
    """An optimum has many sets of taps. These hold for all of them."""
    kept = (
        "version",
        "sample_rate_hz",
        "speed_of_sound_m_s",
        "positions_m",
        "delay_samples",
        "spec",
    )
    limits = {each["name"]: (each["required"], each["met"]) for each in stored["figures"]["limits"]}
    reached = "passband_error" if stored["spec"]["minimize"] == "error" else "directivity_db"
    return {key: stored[key] for key in kept} | {
        "limits": limits,
        reached: stored["figures"][reached],
    }


def course(audio):
    """Of a stage that varies in time, whose every sample is no promise."""
    halves = audio[: len(audio) // 4000 * 4000].reshape(-1, 4000)
    return {"frames": len(audio), "course_db": 10 * np.log10(np.mean(halves**2, axis=1) + 1e-6)}


def fields(value):
    """Its public attributes that hold plain values."""
    names = [name for name in dir(value) if not name.startswith(("_", "model_"))]
    found = {name: getattr(value, name, None) for name in names}
    plain = int | float | str | np.ndarray | np.generic | tuple | None
    return {
        name: each for name, each in found.items() if isinstance(each, plain) and is_plain(each)
    }


def is_plain(value):
    if isinstance(value, tuple):
        return type(value) is tuple and all(map(is_plain, value))
    return isinstance(value, int | float | str | np.ndarray | np.generic | None)


def refusal(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except core.FirbeamError as error:
        return type(error).__name__
    return None


def array_in(name):
    array = Array.load(f"{name}.txt")
    return {"positions_m": array.positions_m, "stream": array.stream and dict(array.stream)}


@program(FIRST)
def presets_of_arrays():
    names = "minidsp-uma8", "azure-kinect", "respeaker-usb4", "respeaker-6mic", "ps3-eye"
    return {name: (fields(Array.preset(name)), dict(Array.preset(name).stream)) for name in names}


@program(FIRST)
def presets_of_specs():
    names = "speech", "circular", "tolerant", "large", "paper-1", "paper-2-flat-delay", "paper-4"
    return {name: design.preset(name).model_dump(mode="json", exclude_none=True) for name in names}


@program(FIRST)
def a_spec_and_its_defaults():
    spec = design.Spec.load("line.toml")
    changed = spec.replace(taps=20, beam=spec.beam.replace(max_ripple_db=None))
    loose = design.Spec.load("loose.toml")
    stop = spec.stop_band_hz(spec.stopband[0]), spec.stop_elevation_deg(spec.stopband[0])
    floor_db = design.Spec.load("shaped.toml").beam.wng_floor_db(np.array(HZ))
    read = [
        (each.delay_samples, each.max_ripple_db, each.passband_gain)
        for each in (spec, changed, loose)
    ]
    return {"read": read, "stop": stop, "floor_db": floor_db, "beam": fields(spec.beam)}


@program(FIRST)
def responses_of_a_design():
    beam = Beamformer.load("ring.json")
    methods = beam.response, beam.wng_db, beam.directivity_db, beam.group_delay_samples
    return {
        method.__name__: (method(HZ, [65, 200], 15), method(1000, 65, distance_m=0.5))
        for method in methods
    }


@program(FIRST)
def taps_of_your_own():
    beam = Beamformer(**inputs.PAIR, sample_rate_hz=8000, delay_samples=0.5)
    beam.save("again.json")
    figures = core.measure(beam, design.Spec.load("pair.toml"))
    missed = [each.name for each in figures.missed]
    return json.loads(Path("again.json").read_text()), fields(figures), missed


@program(FIRST)
def a_design_saved_again():
    Beamformer.load("off-centre-near.json").save("again.json")
    stored = json.loads(Path("again.json").read_text())
    return meaning(stored), stored["taps"]


@program(FIRST)
def results_built_by_position():
    figures = Beamformer.load("line.json").figures
    limit = figures.limits[0]
    return (
        dataclasses.astuple(limit)[:5],
        len(figures.limits),
        fields(dataclasses.replace(limit, required=9)),
    )


@program(FIRST)
def blocks_through_a_processor():
    beams = [Beamformer.load(f"{name}.json") for name in ("line", "rival")]
    audio, _ = runtime.read_audio("short.wav")
    one, both = runtime.Processor(beams[0]), runtime.Processor(beams)
    blocks = [one.process(block) for block in np.array_split(audio, [1, 1, 70, 900])]
    one.reset()
    out = np.empty(100, np.float32)
    one.process(audio[:100].astype(np.float32), out=out)
    whole = (1000 * audio[:50]).astype(np.int16)
    return (
        np.concatenate(blocks),
        out,
        both.process(audio),
        runtime.Processor(beams[0]).process(whole),
    )


@program(FIRST)
def audio_files_read_and_written():
    board = Beamformer.load("board.json").array
    read = [
        runtime.read_audio("six.flac", array=board, sample_rate_hz=8000),
        runtime.read_audio(["mic2.wav", "mic1.wav"]),
        runtime.read_audio("short.wav", channels=[4, 1]),
    ]
    written = []
    for audio in (read[0][0], np.linspace(-2, 2, 50), np.ones((2, 5)) / 2, [0.1, 0.2]):
        runtime.write_audio("again.wav", audio, 11025)
        written.append(soundfile.read("again.wav"))
    return read, written


@program(FIRST)
def integers_written_as_audio():
    runtime.write_audio("again.wav", np.arange(-3000, 3000, 500, dtype=np.int16), 8000)
    return soundfile.read("again.wav")[0]


@program(FIRST)
def an_array_as_a_dataclass():
    array = dataclasses.replace(Array.preset("ps3-eye"), stream=None)
    return dataclasses.asdict(array), pickle.loads(pickle.dumps(array)) == array


@program(FIRST)
def a_file_processed_with_progress():
    calls = []
    beam = Beamformer.load("line.json")
    done = runtime.process_file(
        beam, "short.wav", "again.wav", align=True, progress=lambda *a: calls.append(a)
    )
    return done, calls[-1], soundfile.read("again.wav")


@program(FIRST)
def audio_through_pipes():
    run = [sys.executable, "-c", "from firbeam.cli.main import main; main()"]
    words = ["process", "line.json", "-", "-o", "-", "--encoding", "s16"]
    ran = subprocess.run([*run, *words], input=Path("short.wav").read_bytes(), capture_output=True)
    return ran.returncode, np.frombuffer(ran.stdout[-4000:], "<i2") / 2**15, ran.stdout[:44]


@program(FIRST)
def headroom_and_suggestions():
    greedy = design.Spec.load("greedy.toml")
    first = next(design.suggest(greedy))
    met = not design.design(first.spec).figures.missed
    return (
        fields(design.headroom(Beamformer.load("line.json"))),
        refusal(design.design, greedy),
        met,
    )


@program(FIRST)
def simulations_from_python():
    beam = Beamformer.load("line.json")
    units = simulations.simulate_mismatch(
        beam, tolerance=design.Tolerance(phase_deg=3), trials=8, workers=1
    )
    scene = simulations.Scene(rt60_s=0, interferer=[simulations.Source(azimuth_deg=150)])
    room = simulations.simulate_room(beam, scene, workers=1)
    return {
        "far": fields(simulations.simulate_far_field(beam)),
        "units": fields(units),
        "room": fields(room),
        "scores": list(room.scores),
    }


@program(FIRST)
def bad_input_raises():
    beam = Beamformer.load("line.json")
    return {
        "millimetres": refusal(Array, [-40, 0, 40]),
        "flat list": refusal(Array, [0, 0, 0, 0.04, 0, 0]),
        "line": refusal(Array.line, 0, 0.04),
        "block": refusal(runtime.Processor(beam).process, np.zeros((8, 3))),
        "fit": refusal(beam.check_fits, design.Spec.load("ring.toml")),
        "preset": refusal(design.preset, "none"),
        "no spec": refusal(core.measure, Beamformer.load("own.json")),
    }


@program(SECOND)
def presets_of_later_arrays():
    names = "respeaker-xvf3800", "respeaker-2mic", "respeaker-4mic", "minidsp-uma16", "matrix-voice"
    made = {"circle": Array.circle(5, 0.03, centre_mic=True), "grid": Array.grid(2, 3, 0.02)}
    arrays = {name: Array.preset(name) for name in (*names, "matrix-creator")} | made
    return {
        name: (each.positions_m, each.stream and dict(each.stream)) for name, each in arrays.items()
    }


@program(SECOND)
def a_spec_saved_and_loaded():
    design.Spec.load("in-a-room.toml").save("again.toml")
    spec = design.Spec.load("again.toml")
    figures = core.measure(Beamformer.load("in-a-room.json"), spec)
    return Path("again.toml").read_text(), design.complete(spec).tables(), figures.ripple_db


@program(SECOND)
def a_centred_design_against_its_off_centre_spec():
    spec = design.Spec.load("off-centre-near.toml")
    beam = design.baseline(spec.replace(array=spec.array.near_origin()), "delay-and-sum")
    beam.save("again.json")
    return core.measure(beam, spec).ripple_db, command(
        "report again.json --spec off-centre-near.toml --json"
    )


@program(SECOND)
def a_folder_of_73_designs():
    Path("many").mkdir()
    for number in range(73):
        Path(f"many/{number}.json").write_text(Path("ring.json").read_text())
    return refusal(core.load_bank, "many")


@program(SECOND)
def a_comparison_with_rivals():
    return fields(design.compare(Beamformer.load("line.json")))


def chains():
    one, bank = Beamformer.load("ring.json"), core.load_bank("bank")
    return {
        "plain": partial(runtime.Chain, one, gain_db=-3, sample_rate_hz=16000),
        "aligned": partial(runtime.Chain, bank, align=True),
        "filtered": partial(runtime.Chain, one, post_filter=True),
        "filtered at 16 kHz": partial(runtime.Chain, one, post_filter_db=6, sample_rate_hz=16000),
        "filtered bank": partial(runtime.Chain, bank, post_filter=True),
        "followed": partial(runtime.Chain, bank, follow=True),
        "followed and filtered": partial(runtime.Chain, bank, follow=True, post_filter=True),
    }


@program(SECOND)
def chains_and_their_delays():
    audio, found = soundfile.read("turns.wav", dtype="float32")[0], {}
    for name, new in chains().items():
        chain = new()
        out = np.concatenate([chain.process(block) for block in np.array_split(audio, [0, 1, 333])])
        is_fixed = name in ("plain", "aligned")
        sound = {"samples": out} if is_fixed else course(out.reshape(len(out), -1)[:, 0])
        track = [(switch.beam, switch.look_deg) for switch in chain.track]
        found[name] = fields(chain) | sound | {"shape": out.shape, "type": out.dtype.name}
        found[name] |= {"delays_ms": chain.delays_ms, "track": track}
    return found


@program(SECOND)
def a_side_chain_from_a_later_block():
    """Half of the mix, traced through what is done to all of it, is half of the output."""
    mix, found = soundfile.read("turns.wav")[0], {}
    for name, new in chains().items():
        whole, chain = new().process(mix), new()
        first = chain.process(mix[:9001])
        traced = chain.process(mix[9001:36000] / 2, side_chain=mix[9001:36000])
        last = chain.process(mix[36000:])
        gaps = (
            first - whole[:9001],
            (2 * traced - whole[9001:36000])[2000:],
            (last - whole[36000:])[2000:],
        )
        found[name] = [np.abs(gap).max() / np.abs(whole).max() < 1e-4 for gap in gaps]
    return found


@program(SECOND)
def a_chain_given_odd_blocks():
    chain = chains()["followed and filtered"]()
    spoiled = np.where(np.arange(4000)[:, None] == 100, np.nan, soundfile.read("fan.wav")[0][:4000])
    blocks = (
        spoiled,
        np.zeros((0, 4)),
        np.ones((300, 4), np.int16),
        np.ones((4, 300)).T,
        [[0.0] * 4],
    )
    outs = [chain.process(block) for block in blocks]
    short = refusal(chain.process, np.ones((8, 4)), side_chain=np.ones((7, 4)))
    return [(out.shape, out.dtype.name, np.isfinite(out).all()) for out in outs], short


for since, lines in COMMANDS.items():
    USES[since] |= {line.strip(): partial(command, line) for line in lines.strip().splitlines()}
for since, names in ((FIRST, inputs.GEOMETRIES), (SECOND, inputs.LATER_GEOMETRIES)):
    USES[since] |= {f"geometry: {name}": partial(array_in, name) for name in names}


def up_to(release, table):
    return [table[each] for each in list(RELEASES)[: list(RELEASES).index(release) + 1]]


def outcome(use):
    try:
        return use()
    except Exception as error:
        return f"raises {error!r}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    release, results = sys.argv[1:]
    if results == "save":
        inputs.write_inputs()
        for line in (line for lines in up_to(release, SAVED) for line in lines):
            assert command(line)["status"] == 0, line
    else:
        uses = {name: use for table in up_to(release, USES) for name, use in table.items()}
        found = {name: outcome(use) for name, use in uses.items()}
        Path(results).write_bytes(pickle.dumps((core.__file__, found, list(USES[release]))))
