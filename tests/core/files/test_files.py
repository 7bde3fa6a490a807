"""Files as people really save them: the same result as a clean file, or a message."""

import json
import re
import shlex
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import lopsided, slow, steered_tables

from firbeam.core import Array, Beamformer, InputError, load_bank
from firbeam.core.files.output import whole_file
from firbeam.design import Spec
from firbeam.measured.responses.listing import listed_files
from firbeam.simulations import Scene

POSITIONS_M = [[-0.05, 0.01, 0], [0.02, -0.035, 0], [0.045, 0, 0.002]]
SPEC = """# Salle de réunion, ±10°
sample_rate_hz = 8000
taps = 16
minimize = "error"
[array]
positions_m = [[-0.05, 0.01, 0], [0.02, -0.035, 0], [0.045, 0, 0.002]]
[beam]
look_deg = 65
passband_deg = [58, 70]
band_hz = [600, 3200]
min_wng_db = [[600, -3], [1000, 0]]
max_gain_db = inf
[[stopband]]
angles_deg = [[110, 180]]
min_attenuation_db = 10
[tolerance]
gain_db = 0.5
"""
DESIGN = """{"format": "firbeam", "version": 1, "comment": "réunion",
"sample_rate_hz": 8000, "speed_of_sound_m_s": 343, "delay_samples": 0.5,
"positions_m": [[-0.05, 0.01, 0], [0.02, -0.035, 0], [0.045, 0, 0.002]],
"taps": [[0.1, 0.2], [0.3, -0.4], [0.5, 0.6]]}
"""
CSV = "Réunion array\nx,y,z\n-0.05,0.01,0\n0.02,-0.035,0\n0.045,0,0.002\n"
XML = """<?xml version="1.0" encoding="utf-8"?>
<MicArray name="réunion">
  <pos Name="Point 1" x="\t-0.05\t" y="0.01" z="0"/>
  <pos Name="Point 2" x="0.02" y="-\t0.035" z="0"/>
  <pos Name="Point 3" x="0.045" y="0" z="0.002"/>
</MicArray>
"""


def design_facts(path):
    loaded = Beamformer.load(path)
    return loaded.taps.tolist(), loaded.array, loaded.sample_rate_hz, loaded.delay_samples


KINDS = {
    "toml": (SPEC, Spec.load),
    "json": (DESIGN, design_facts),
    "csv": (CSV, Array.load),
    "xml": (XML, Array.load),
}
FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "dos": lambda text: text.encode("cp850") + b"\x1a",
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: (
        text.upper()
        .replace("INF", "inf")
        .replace("<?XML VERSION", "<?xml version")
        .replace("ENCODING", "encoding")
        .encode()
    ),
    "8000.0": lambda text: text.replace("8000", "8000.0").replace("= 16", "= 16.0").encode(),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="FILE.TXT"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_encodings_and_spellings_change_nothing(kind, form, file):
    text, load = KINDS[kind]
    assert load(file(FORMS[form](text))) == load(file(text))


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        XML,
        "-0.05,0.01,0\n0.02,-0.035,0\n0.045,0,0.002",
        "x;y;z\n-0,05;0,01;0\n0,02;-0,035;0\n0,045;0;0,002\n",
        "sep=;\nMy array, rev 2;;\n;;\n-0,05;0,01;0\n\n0,02;-0,035;0\n;;\n0,045;0;0,002\n",
        '"-0,05","0,01","0"\n"0,02","-0,035","0"\n"0,045","0","0,002"\n',
        "# x y z\n  -5e-2   1e-2 0\n  2E-2 −0.035 0\n  .045 0 +0.002\n",
        "mic\tZ (mm)\tx_mm\ty [cm]\nA\t0\t-50\t1\nB\t0\t20\t-3.5\nC\t2\t45\t0\n",
        "7 mics\n–0.05,0.01,0\n0.02,–0.035,0\n0.045,0,0.002",
        "Ypos,Xpos,z-pos\n0.01,-0.05,0\n-0.035,0.02,0\n0,0.045,0.002",
        "X Position (cm),Y Position (cm),Z in mm\n-5,1,0\n2,-3.5,0\n4.5,0,2",
        "-0.05, 0.01, 0,\n0.02, -0.035, 0,\n0.045, 0, 0.002,\n",
    ],
)
def test_geometry_forms_give_the_same_positions(text, file):
    np.testing.assert_allclose(Array.load(file(text)).positions_m, POSITIONS_M, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-0.04\n0\n0.05\n", [[-0.04, 0, 0], [0, 0, 0], [0.05, 0, 0]]),
        ("x\n-0,04\n0\n0,05\n", [[-0.04, 0, 0], [0, 0, 0], [0.05, 0, 0]]),
        ("Left,Front\n0,0.04\n0.05,0\n", [[0, 0.04, 0], [0.05, 0, 0]]),
        ("y\n0.01\n0.03\n", [[0, 0.01, 0], [0, 0.03, 0]]),
    ],
)
def test_missing_coordinates_are_zero(text, expected, file):
    assert Array.load(file(text)).positions_m.tolist() == expected


BOMB = '<!DOCTYPE a [<!ENTITY b "0.04">]><MicArray><pos x="&b;" y="0" z="0"/></MicArray>'


@pytest.mark.parametrize(
    ("load", "content", "message"),
    [
        (Array.load, "-40,0\n0,0\n40,0\n", "millimetres"),
        (Array.load, "-4\n0\n4\n", "millimetres or centimetres"),
        (Array.load, "1,-0.04,0\n2,0,0\n3,0.04,0\n", "first column counts the mics"),
        (Array.load, "0.01,0\n0.02\n", "line 2 has 1 values and line 1 has 2"),
        (Array.load, "x,y\n0,01,0,02\n0,03,0,04\n", "with decimal commas"),
        (Array.load, "0.01,0\nO.02,0\n", "line 2: 'O.02' is not a number"),
        (Array.load, "0.0l\n0.02\n0.03\n", "line 1: '0.0l' is not a number"),
        (Array.load, "x (in),y (in)\n0.1,0\n", "cannot use the heading"),
        (Array.load, "x,y\n#DIV/0!,0\n0.1,0\n", "line 2: '#DIV/0!' is not a number"),
        (Array.load, "#N/A\n0.02\n0.03\n", "line 1: '#N/A' is not a number"),
        (Array.load, "O.04\n0.02\n0.03\n", "line 1: 'O.04' is not a number"),
        (Array.load, "40mm\n0.02\n0.03\n", "line 1: '40mm' is not a number"),
        (Array.load, "X,Y,Height\n0,0,0.1\n0.1,0,0\n", "is the column 'Height' an axis"),
        (Array.load, "x (mm),y,z\n0,0,0\n40,5,0\n", "only some headings state their unit"),
        (Array.load, "Left (cm),Up (cm)\n0,0\n0.8,0\n", "names a unit but no axes"),
        (Array.load, "1" * 100_000 + "x", "over 20000 characters"),
        (Array.load, "x,y,z\n", "found no positions"),
        (Array.load, BOMB, "entities are not expanded"),
        (Array.load, '<MicArray><pos x="0" y="?"/></MicArray>', "mic 1: '.' is not a number"),
        (Spec.load, "", "is empty"),
        (Spec.load, b"RIFF\x00\x01\x02\x03WAVEfmt ", "not a text file"),
        (Spec.load, "#" * 2**21, "over the limit of 1 MB"),
        (Spec.load, "a = " + "[" * 5000 + "]" * 5000, "nests deeper"),
        (Spec.load, SPEC.replace('"error"', "\u201cerror\u201d"), "straight quotes"),
        (Spec.load, "TAPS = 3\n" + SPEC, "gives 'taps' twice"),
        (Spec.load, SPEC.replace("min_attenuation_db = 10\n", ""), "min_attenuation_db is missing"),
        (Beamformer.load, "[" * 100_000, "nests deeper"),
        (Beamformer.load, "[1]", "no keys and values"),
        (Beamformer.load, SPEC, "not valid JSON"),
        (
            Spec.load,
            SPEC.replace("taps = 16\n", "").replace("[beam]", "[beam]\ntaps = 16"),
            "belongs at the top",
        ),
        (Spec.load, SPEC + "max_ripple_db = 3", r"belongs under \[beam\]"),
        (Beamformer.load, '{"taps": [[1]]}', "not a design file"),
        (Beamformer.load, DESIGN.replace('"version": 1', '"version": 4'), "Upgrade firbeam"),
        (Beamformer.load, DESIGN.replace("delay_samples", "delay_sample"), "Is 'delay_sample'"),
        (Beamformer.load, DESIGN.replace("0.6]", "NaN]"), "NaN or infinity"),
        (Beamformer.load, DESIGN.replace(", [0.5, 0.6]", ""), "2 rows for 3 positions"),
        (Beamformer.load, DESIGN.replace("8000", "8e9"), "less than or equal to 768000"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_name(load, content, message, file):
    with pytest.raises(InputError, match=message) as caught:
        load(file(content))
    assert "FILE.TXT" in str(caught.value)


def test_a_geometry_file_is_found_beside_its_spec(file):
    file(CSV, "mics.csv")
    by_file = SPEC.replace(f"positions_m = {POSITIONS_M}", 'file = "mics.csv"')
    assert "mics.csv" in by_file
    assert Spec.load(file(by_file)) == Spec.load(file(SPEC))


def test_a_saved_design_comes_back_whole(tmp_path):
    spec = Spec(**steered_tables(array={"preset": "respeaker-6mic"}, max_gain_db=np.inf))
    saved = replace(lopsided(6, 16), spec=spec, positions_m=spec.array.positions_m, baseline="mine")
    saved.save(tmp_path / "a.json")
    loaded = Beamformer.load(tmp_path / "a.json")
    loaded.save(tmp_path / "b.json")
    assert np.array_equal(loaded.taps, saved.taps)
    assert (loaded.spec, loaded.baseline, loaded.array.stream.channels) == (spec, "mine", 8)
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)  # strict JSON


def test_a_failed_write_leaves_the_old_file(file):
    path = file("old")
    with suppress(KeyboardInterrupt), whole_file(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_replaced_file_keeps_its_permissions(file, mode):
    (path := file("old")).chmod(mode)
    lopsided().save(path)
    assert (path.stat().st_mode & 0o777, Beamformer.load(path).mics) == (mode, 7)


SPLINTERS = st.sampled_from(
    [
        *'[]{}",;=.-<>&#\n\t\0',
        "1e999",
        "9" * 400,
        "nan",
        "true",
        "null",
        "[]",
        "{}",
        '""',
        "-1",
        "0",
    ]
)


@pytest.mark.parametrize("kind", [slow(kind) if kind == "toml" else kind for kind in KINDS])
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_a_mutated_file_loads_or_raises_our_error(kind, file, data):
    text, load = KINDS[kind]
    tokens = re.findall(r'[\w.]+|"[^"]*"|.|\n', text)
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(tokens)))
        tokens[start : start + data.draw(st.integers(0, 6))] = [
            data.draw(SPLINTERS | st.text(max_size=3))
        ]
    try:
        outcome = load(file("".join(tokens)))
    except InputError as error:
        outcome = str(error)
    assert outcome


@pytest.mark.parametrize("key", ["measured", "learned", "self_check"])
@pytest.mark.parametrize("value", ["by Ann", True, [1, 2], {"on": "Monday"}, {}])
def test_version_1_ignores_a_key_of_your_own_whatever_its_name(key, value, file):
    stored = json.loads(DESIGN) | {key: value}
    assert design_facts(file(json.dumps(stored))) == design_facts(file(DESIGN))
    with pytest.raises(InputError, match=key):
        Beamformer.load(file(json.dumps(stored | {"version": 2})))


@pytest.mark.parametrize("space", ["\xa0", " "])
def test_a_name_with_a_no_break_space_finds_its_file(space, file):
    """The plain one is what a name that was pasted from a web page means."""
    file("0\n0.1", "my mics.csv")
    file(CSV, f"my{space}mics.csv")
    by_file = SPEC.replace(f"positions_m = {POSITIONS_M}", 'file\xa0=\xa0"my\xa0mics.csv"')
    assert Spec.load(file(by_file)) == Spec.load(file(SPEC))
    take = file("", f"take{space}1.wav")
    assert Spec.load(file(f"{SPEC}[recordings]\nnoise = 'take\xa01.wav'")).files == [take]
    assert Scene.load(file("[target]\nfile = 'take\xa01.wav'")).files == [take]
    assert listed_files(file("file,azimuth\n\xa0take\xa01.wav,\xa030\n")) == [take]


def test_a_quoted_cell_in_a_list_of_responses_may_hold_a_line_break(file, tmp_path):
    text = 'file,"azimuth\n(deg)",note\na.wav,0,"moved,\nb.wav,5,""twice"""\nc.wav,10\n'
    assert listed_files(file(text)) == [tmp_path / "a.wav", tmp_path / "c.wav"]
    with pytest.raises(InputError, match="line 6: 'left' is not an angle"):
        listed_files(file(text + "d.wav,left"))


def test_a_printed_command_can_be_pasted(tmp_path):
    (folder := tmp_path / "Ann's bank; 2").mkdir()
    with pytest.raises(InputError) as caught:
        load_bank(folder)
    assert shlex.split(str(caught.value).split("`")[1])[-2:] == ["-o", str(folder)]
