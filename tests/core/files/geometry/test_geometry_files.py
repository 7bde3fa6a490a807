"""Geometry as people and programs write it: the right positions, a doubt, or a refusal."""

import json
import logging

import numpy as np
import pytest
from support import lopsided

from firbeam.core import Array, Beamformer, FirbeamWarning, InputError, measure
from firbeam.design import Spec, design

pytestmark = pytest.mark.filterwarnings("error")

POSITIONS_M = [[-0.005, 0.001, 0], [0.002, -0.0035, 0], [0.0045, 0, 0.002], [0, 0.006, 0.001]]


def rows(form="{x},{y},{z}", scale=1, between="\n"):
    return between.join(
        form.format(
            n=n, **{axis: f"{scale * value:g}" for axis, value in zip("xyz", mic, strict=True)}
        )
        for n, mic in enumerate(POSITIONS_M, 1)
    )


def sideways(scale=1):
    return {axis: [scale * mic[n] for mic in POSITIONS_M] for n, axis in enumerate("xyz")}


CM, MM = rows(scale=100), rows(scale=1000)
ODAS = f"""# mics = ( {{ mu = (9, 9, 9); }} );
raw: {{ fS = 44100; nChannels = 6; }}
mapping: {{ map: (2, 3, 5, 4); }}
general: {{ speedofsound: {{ mu = 343.0; }}; mics = (
{rows("/* {n} */ {{ mu = ( {x}, {y}, {z} ); angle = ( 80, 100 ); }}", between=",")}
); }}; sst: {{ active = ( {{ mu = 0.4 }} ); }}"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "mics").write_text(text, "utf-8")
        return Array.load(tmp_path / "mics")

    return load


@pytest.mark.parametrize(
    "text",
    [
        "# z,x,y\n" + rows("{z},{x},{y}"),
        "# y x z\n" + rows("{y},{x},{z}"),
        "% Columns: Y, X, Z\n" + rows("{y} {x} {z}"),
        "// The order is y, x, z, seen from above\n" + rows("{y}\t{x}\t{z}"),
        "# mic y z x\n" + rows("{n} {y} {z} {x}"),
        "# x is to the right, y is ahead\n" + rows(),
        "# x [mm]  y [mm]  z [mm]\n" + rows("{x} {y} {z}", 1000),
        "# x y z in cm\n" + rows("{x} {y} {z}", 100),
        "Ring of 4 mics (mm)\n" + MM,
        "Ring of 4 mics, all in millimetres\n" + rows("{x} {y} {z}", 1000),
        "Maße in Zentimetern\nx;y;z\n" + rows("{x};{y};{z}", 100).replace(".", ","),
        "unit,cm\nx,y,z\n" + CM,
        "x,y,z\n" + CM + "\n\nAll values in cm",
        "x,y,z\n" + CM + "\n# units: cm",
        "x,y,z\n" + CM + "\nUnit,cm",
        "x,y,z\n[mm],[mm],[mm]\n" + MM,
        "mm,mm,mm\n" + MM,
        "Xmm,Ymm,Zmm\n" + MM,
        "单位:厘米\n" + CM,
        json.dumps({"positionsCm": (100 * np.array(POSITIONS_M)).tolist()}),
        "n,x_mm,y_mm,z_mm\n-,mm,mm,mm\n" + rows("{n},{x} mm,{y}mm,{z}", 1000),
        "```\n// in cm\n" + json.dumps(sideways(100)) + "\n```",
        "x,y,z,unit\n" + rows("{x},{y},{z},cm", 100),
        "Positions (cm),x,y,z\n" + rows("M{n},{x},{y},{z}", 100),
        "Mics in cm,x,y,z\n" + rows("M{n},{x},{y},{z}", 100),
        rows("{x},{y},{z}  # mic {n}, in cm", 100),
        "Board 2, 43 mm across, saved as dd/mm/yyyy\n" + rows(),
        "#,x,y,z\n" + rows("{n},{x},{y},{z}"),
        "#\tx\ty\tz\n" + rows("{n}\t{x}\t{y}\t{z}"),
        rows("#{n},{x},{y},{z}"),
        rows("MIC{n} {x} {y} {z}"),
        rows("M{n},{x},{y},{z}"),
        "\n".join(f"{axis} (cm),{str(row)[1:-1]}" for axis, row in sideways(100).items()),
        rows(between=","),
        f'load-module module-echo-cancel aec_args="beamforming=1 mic_geometry={rows(between=",")}"',
        f'webrtc.mic-geometry = "{POSITIONS_M}"',
        ODAS,
        "<a>" + rows('<microphone device_id="{n}" geometric_location="{x} {y} {z}"/>') + "</a>",
        '<MicArray unit="mm">' + rows('<pos x="{x}" y="{y}" z="{z}"/>', 1000) + "</MicArray>",
        json.dumps(POSITIONS_M),
        json.dumps(sideways()),
        json.dumps({"Units": "cm", "rate": 8000, "mics": sideways(100)}),
        json.dumps({"array": {"positions_mm": (1000 * np.array(POSITIONS_M)).tolist()}}),
        "[" + rows('{{"z": {z}, "id": {n}, "X": {x}, "y": {y}}}', between=",") + "]",
        '{"mics": [' + rows('{{"id": {n}, "pos_cm": [{x}, {y}, {z}]}}', 100, ",") + "]}",
        'mic,"x\n(mm)","y\n(mm)","z\n(mm)"\n' + rows('"mic\nno. {n}",{x},{y},{z}', 1000),
        "| x | y | z |\n|---|---|---|\n" + rows("| {x} | {y} | {z} |"),
        "Rev 2, 2024-05-01\n" + rows("{x} {y} {z}"),
        "# original drawing in cm\n# unit: m\n" + rows(),
        "# original drawing in cm\nx (mm),y (mm),z (mm)\n" + MM,
        "\n".join(f"{axis}: {' '.join(map(str, row))}" for axis, row in sideways().items()),
        "frame: base\n" + rows("mic{n}: {{id: {n}, x: {x}, y: {y}, z: {z}}}"),
        "rate: 8000\ncapsules:\n" + rows("  - x: {x}\n    y: {y}\n    z: {z}\n    kind: omni"),
        "# unit: mm\nmics:\n" + rows("- - {x}\n  - {y}\n  - {z}", 1000),
        "mics:\n" + rows("  {n}a: [{x}, {y}, {z}]") + "\nspeaker: {x: 1, y: 0, z: 0}",
        "<r>" + rows('<m><position x="{x}" y="{y}" z="{z}"/><facing x="0" y="1"/></m>') + "</r>",
        "<r>" + rows("<sensor><x>{x}</x><y>{y}</y><z>{z}</z></sensor>") + "</r>",
        "<r unit='cm'>" + rows("<position>{x} {y} {z}</position>", 100) + "</r>",
        'modules = [ { name = a } { args = { "webrtc.mic-geometry": ['
        + rows("[ {x} {y} {z} ]")
        + "] } } ]",
        "mics = [" + rows("({x}, {y}, {z})", between=", ") + "]",
        '{"unit": "mm", "micCoord": ['
        + rows('{{"xCoord": {x}, "yCoord": {y}, "zCoord": {z}}}', 1000, ",")
        + "]}",
        json.dumps({"mic_positions": POSITIONS_M, "talker": {"positions": [[0, 1], [1, 0]]}}),
        json.dumps({"mics": POSITIONS_M, "mic_gains": [1] * 4, "source_position": [0, 1, 0]}),
    ],
    ids=lambda text: text[:40],
)
def test_every_form_gives_the_same_positions(text, load):
    np.testing.assert_allclose(load(text).positions_m, POSITIONS_M, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n,x,y,z\n" + rows("{n},{x},{y},{z}") + "\nMean,0.1,0.2,0", "line 6, 'Mean', sums up"),
        (rows("M{n},{x},{y},{z}") + "\nSumme,0.1,0.2,0", "'Summe', sums up"),
        ("All in inches\n" + CM, "cannot use the unit in 'All in inches'"),
        ("x (cm),y (cm),z (cm)\nmm,mm,mm\n" + MM, "State one unit"),
        ("Unit: thou\n" + MM, "cannot use the unit"),
        ("In units of 0.1 mm\n" + MM, "cannot use the unit"),
        ("# unit: cm\n# unit: mm\n" + MM, "State one unit"),
        ('{"order": "yx", "mics": [[0, 0], [0.1, 0]]}', "another order"),
        ("radius,angle\n0.04,0\n0.04,0.5", "angles or radii"),
        ("0.1,0.3,0.2,0.5", "several ways"),
        ('<a><mic id="usb"/><mic location="0 0 0.1"/></a>', "entry 1 of 'mic' has no position"),
        ('<a coordinate="polar"><position x="0.1" y="0.5"/></a>', "not the mics' x, y and z"),
        ("mic_geometry=0,0,0,0.04,0", "has 5 numbers"),
        (json.dumps({"front": {"mics": POSITIONS_M}, "rear": {"mics": POSITIONS_M}}), "both 'fr"),
        ("mics = ( { mu = (0, 0, 0); }, { mu = (0.04, 0, 0); );", "brackets do not match"),
        ("mics = [(0, 0), (0.08/2, 0)]", "list 2: '0.08/2' is not a number"),
        ("m1: {x: 0, y: 0}\nm1: {x: 0.04, y: 0}", "gives 'm1' twice"),
        ("m1: &a {x: 0, y: 0}\nm2: *a", "aliases are not expanded"),
        ("m1: {x: 0, y: 0\nm2: {x: 0.04, y: 0}", "not valid YAML"),
        ("- {x: 0, y: 0, height: 0.1}\n- {x: 0.04, y: 0, height: 0}", "'height' an axis"),
        ('{"x": [0, 0.04], "y": 0}', "lists of one length"),
        ('[{"x": 0, "y": 0}, {"x": 25, "y": 0}]', "millimetres"),
        ("0,0\n0.04,0\n0.08,0\n12,0", "from the middle of the array"),
    ],
    ids=lambda text: text[:30],
)
def test_a_refusal_names_its_cause(text, cause, load):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize(
    ("text", "mics", "doubt"),
    [
        ("0.02 0.01 -0.03\n0 0.04 0.01", 2, "2 mics in space"),
        ("0.02 0.01 -0.03\n0 0.04 0.01\n0 0 0", 3, "3 mics in a plane"),
        ("0.02 0.01 -0.03 0\n0 0.04 0.01 0", 4, "one mic a column"),
        (rows() + "\n0.0015,0.0035,0.003", 5, "sum of the others"),
        ("0,0\n# 0.04,0\n0.08,0", 2, "Line 2 is a comment"),
        ("North,East\n0,0\n0.04,0.01\n0,0.03", 3, "taken as x, y, in spite of 'North,East'"),
        ("# column 1 is y, column 2 is x\n0,0\n0.04,0.01", 2, "in spite of 'column 1"),
        ("# y,x,z\nx,y,z\n" + rows(), 4, "taken as x, y, z, in spite of"),
        ("# along the y axis\n0\n0.04", 2, "taken as x, in spite of"),
        ("n,x,y,z\n" + rows("{n},{x},{y},{z}") + "\nref,0.1,0.2,0", 5, "line 6 is not labelled"),
        ("In mm\nx (cm),y (cm),z (cm)\n" + CM, 4, "headings overrule 'In mm'"),
        ("- mics: [[0, 0], [0.1, 0]]\n- mics: [[0, 0.1], [0.2, 0]]", 4, "from several lists"),
        ("channel,x\n2,0\n1,0.04", 2, "not in rising order"),
    ],
)
def test_an_ambiguous_file_says_how_it_was_read(text, mics, doubt, load):
    with pytest.warns(FirbeamWarning, match=doubt):
        assert load(text).mics == mics


@pytest.mark.parametrize(
    "words",
    [
        "# copied from the drawing in cm",
        "Left board (mm)",
        "# measured with a ruler in inches",
        "# scale 1:2",
        "# Unit 7",
        "# units: mm",  # which would leave the array 0.1 mm across
    ],
)
def test_words_do_not_rescale_numbers_that_are_believable_as_metres(words, load):
    with pytest.warns(FirbeamWarning, match=r"'# unit: m'.* 0.095 m across.*read in metres"):
        array = load(f"{words}\n{rows(scale=10)}")
    np.testing.assert_allclose(array.positions_m, 10 * np.array(POSITIONS_M))


def test_prose_gives_the_unit_of_other_numbers_with_both_readings(load):
    with pytest.warns(FirbeamWarning, match=r"9.5 m across in metres, and 9.5 mm in millimetres"):
        np.testing.assert_allclose(
            load("Taken from the mm drawing\n" + MM).positions_m, POSITIONS_M
        )


def test_millimetres_with_no_unit_are_read_once_the_advice_is_taken(load):
    mics = {"microphone_positions": (1000 * np.array(POSITIONS_M)).tolist()}
    with pytest.raises(InputError, match=r'millimetres.*"# unit: mm".*"unit": "mm"'):
        load(json.dumps(mics))
    for text in (json.dumps(mics | {"unit": "mm"}), "# unit: mm\n" + json.dumps(mics)):
        np.testing.assert_allclose(load(text).positions_m, POSITIONS_M)


def test_a_square_from_its_corner_holds_no_total(load):
    assert load("0,0\n0.04,0\n0,0.04\n0.04,0.04").mics == 4


def test_the_mics_the_unit_and_the_extent_are_said(load, caplog):
    with caplog.at_level(logging.INFO, "firbeam"):
        load("y (cm),x (cm)\n0,0\n2,5\n0,12")
    said = "3 mics (one a row, as y, x) in centimetres, spanning 120 mm along x, 20 mm along y"
    assert said in caplog.text


def test_odas_also_says_where_the_mics_arrive(load):
    stream = load(ODAS).stream
    assert (stream.sample_rate_hz, stream.channels, stream.mic_channels) == (44100, 6, (2, 3, 5, 4))


def spec(array, speed=343, **beam):
    beam = {"look_deg": 60, "band_hz": [300, 3000]} | beam
    return Spec(sample_rate_hz=8000, taps=16, speed_of_sound_m_s=speed, array=array, beam=beam)


def test_a_flat_list_is_shown_its_cure():
    with pytest.raises(InputError, match=r"\[\[0, 0.03, 0\], \[0, -0.02, 0\]\]"):
        spec({"positions_m": [0, 0.03, 0, 0, -0.02, 0]})


def test_sizes_are_judged_in_wavelengths(tmp_path):
    (tmp_path / "mics.csv").write_text("x\n-1.2\n0\n1.2")
    array = {"file": str(tmp_path / "mics.csv")}
    design(spec(array, 1480, band_hz=[100, 600])).save(tmp_path / "sonar.json")
    assert Beamformer.load(tmp_path / "sonar.json").array.radius_m == 1.2
    with pytest.raises(InputError, match=r"3\.32 wavelengths .* centimetres"):
        spec(array)
    for spacing_m, doubt in ((0.4, "centimetres"), (0.0004, "too small")):
        with pytest.warns(FirbeamWarning, match=doubt):
            design(spec({"mics": 2, "spacing_m": spacing_m}, look_deg=90))


def test_taps_of_your_own_with_millimetres_are_refused(tmp_path):
    lopsided(2).save(path := tmp_path / "beam.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"positions_m": [-20, 20]}))
    with pytest.raises(InputError, match="millimetres"):
        Beamformer.load(path)


def test_an_array_in_room_coordinates_is_designed_about_its_centre(caplog):
    own_m = np.array([[-0.05, 0.01, 0], [0.01, 0.03, 0], [0.04, -0.04, 0]])
    far = spec({"positions_m": np.add(own_m, [31, -4, 1.2])}, distance_m=1)
    found = design(far)
    assert "[31, -4, 1.2] m" in caplog.text
    near = design(spec({"positions_m": own_m}, distance_m=1))
    np.testing.assert_allclose(found.taps, near.taps, atol=1e-6)
    assert measure(found, far).ripple_db == pytest.approx(near.figures.ripple_db, abs=1e-4)


def test_radians_are_asked_about_and_small_degrees_are_not():
    array = {"mics": 2, "spacing_m": 0.03}
    with pytest.warns(FirbeamWarning, match=r"radians\? .* 0.785 rad is 45"):
        design(spec(array, look_deg=0.785))
    design(spec(array, look_deg=0, passband_deg=[-5, 2.5]))
