"""One import is enough, and objects are fit for a notebook."""

import pickle
import random
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from support import lopsided
from threadpoolctl import threadpool_info, threadpool_limits

import firbeam
from firbeam import Array, Beamformer, InputError, Spec
from firbeam.core.threads import one_blas_thread

FORMATS = Path(__file__).with_name("formats")


def test_the_import_is_lazy_and_every_name_is_there():
    code = "import sys, firbeam; print(*sys.modules)"
    assert "numpy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert firbeam.__version__ == version("firbeam")
    assert all(callable(getattr(firbeam, name)) for name in firbeam.__all__)
    assert {*firbeam.__all__, "plot"} <= set(dir(firbeam))
    assert not hasattr(firbeam, "misspelt")


def test_calls_that_overlap_in_threads_leave_blas_as_it_was():
    def threads():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        assert set(threads()) == {1}
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
        assert threads() == before


@pytest.mark.slow
def test_the_global_random_states_are_left_alone():
    def states():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    before, design = states(), firbeam.design(firbeam.preset("paper-1"))
    room = firbeam.simulate_room(design, post_filter=True)
    firbeam.simulate_mismatch(design, trials=5, workers=1)
    firbeam.enhance(room.mix, design.sample_rate_hz)
    assert room.scores["design"].stoi
    assert states() == before


def test_the_uma16_from_its_ports_is_the_board_turned_over():
    back, front = (Array.preset(name) for name in ("minidsp-uma16", "minidsp-uma16-front"))
    np.testing.assert_array_equal(front.positions_m, back.positions_m * [-1, 1, -1])
    assert back.positions_m[0].tolist() == [0.021, -0.063, 0]


def test_each_ring_runs_the_way_that_the_docs_say():
    rows = (Path(__file__).parents[1] / "docs/arrays.md").read_text("utf-8").splitlines()
    rings = {name: row for row in rows if "count up" in row for name in re.findall("`(.*?)`", row)}
    assert len(rings) == 8
    for name, row in rings.items():
        turn = np.cross(*Array.preset(name).positions_m[-2:])[2]
        assert (turn > 0) == ("counter-clockwise" in row), name


def test_design_is_both_the_function_and_the_package():
    spec = firbeam.preset("paper-1")
    np.testing.assert_array_equal(firbeam.design(spec).taps, firbeam.design.design(spec).taps)


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*.json")), ids=lambda path: path.name)
def test_a_design_prints_briefly_and_shows_its_table(path):
    design = Beamformer.load(path)
    assert len(repr(design)) + len(repr(design.array)) < 120
    assert all(len(repr(each)) < 800 for each in (design.spec, design.figures, design.self_check))
    assert f"<td>{design.figures.ripple_db:.3f} dB</td>" in design._repr_html_()


def test_bare_taps_show_their_size():
    assert "7 mics × 20 taps" in lopsided()._repr_html_()


def test_a_circle_runs_counter_clockwise_from_x():
    x, y, z = Array.circle(5, 0.03, centre_mic=True).positions_m.T
    assert np.degrees(np.arctan2(y, x))[:5] % 360 == pytest.approx([0, 72, 144, 216, 288])
    assert np.hypot(x, y) == pytest.approx([0.03] * 5 + [0])
    assert not z.any()


def test_a_grid_runs_along_x_row_by_row():
    in_cm = 100 * Array.grid(2, 3, 0.02).positions_m[:, :2]
    np.testing.assert_allclose(in_cm, [[-2, -1], [0, -1], [2, -1], [-2, 1], [0, 1], [2, 1]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Array.circle(6, 0), "radius_m is 0"),
        (lambda: Array.circle(2.5, 0.1), "1 to 256 mics"),
        (lambda: Array.grid(20, 20, 0.01), "not 400"),
    ],
)
def test_a_bad_shape_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*.toml")), ids=lambda path: path.name)
def test_a_saved_spec_loads_as_it_was(path, tmp_path):
    spec = Spec.load(path)
    spec.save(tmp_path / "again.toml")
    again = Spec.load(tmp_path / "again.toml")
    assert (again, again.model_fields_set) == (spec, spec.model_fields_set)


def test_a_spec_saved_elsewhere_still_finds_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("specs").mkdir()
    Path("me.wav").write_text("kept")
    spec = firbeam.preset("speech").replace(recordings={"talker": "me.wav"})
    spec.save("specs/mine.toml")
    assert Spec.load("specs/mine.toml").recordings.talker[0].read_text() == "kept"
    with pytest.raises(InputError):
        spec.save("me.wav")
    assert Path("me.wav").read_text() == "kept"


def test_a_learned_response_is_the_one_in_its_report():
    learned = Beamformer.load(FORMATS / "v2-learned.json")
    beam = learned.spec.beam
    gain = abs(learned.response(np.linspace(300, 3400, 500), beam.look_deg, beam.elevation_deg))
    assert 20 * np.log10(gain.max() / gain.min()) == pytest.approx(
        learned.figures.ripple_db, abs=0.01
    )


def test_a_frequency_above_nyquist_gets_a_warning():
    with pytest.warns(firbeam.FirbeamWarning, match="alias"):
        lopsided().response(5000, 30)


def test_integer_samples_are_written_at_their_level(tmp_path):
    firbeam.write_audio(tmp_path / "a.wav", np.array([16384, -32768], np.int16), 8000)
    assert firbeam.read_audio(tmp_path / "a.wav")[0].ravel().tolist() == [0.5, -1]


@pytest.mark.parametrize(
    ("slip", "fix"),
    [
        (lambda: firbeam.design_bank(firbeam.preset("laptop"), "45"), r"range\(0, 360, 45\)"),
        (lambda: firbeam.measure([lopsided()]), "measure_bank"),
        (lambda: firbeam.plot.polar(lopsided(), 1000), "hz=1000"),
        (lambda: Spec(array="respeaker-usb4"), r"Array\.preset"),
        (lambda: Beamformer.load("take.wav"), "audio, not a design"),
        (lambda: Array.load("head.sofa"), r"\[responses\]"),
        (lambda: Array.load("list.csv"), r"\[responses\]"),
        (lambda: Array.load(FORMATS / "v1-spec.toml"), "is a spec"),
    ],
)
def test_a_natural_slip_gets_its_fix(slip, fix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("list.csv").write_text("file,azimuth_deg\na.wav,0\nb.wav,90\n")
    with pytest.raises(InputError, match=fix):
        slip()
