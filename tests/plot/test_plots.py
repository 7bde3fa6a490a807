"""What is drawn is what the taps do, and each limit is on the pattern that it applies to."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from brute_force import FAR_M, db, unit_vectors, witness
from matplotlib.figure import Figure
from rigs import KITE_M
from support import lopsided

from firbeam import plot
from firbeam.core import Array, Beamformer, InputError
from firbeam.design import Spec, design
from firbeam.plot.panels import draw_report

FORMATS = Path(__file__).parents[1] / "formats"
BEAM = {"look_deg": 40, "elevation_deg": 20, "band_hz": [300, 3400], "distance_m": 0.15}
REAR = {"angles_deg": [[190, 230]], "band_hz": [1000, 2500], "min_attenuation_db": 8}


@pytest.fixture(scope="module")
def near():
    return design(
        Spec(
            sample_rate_hz=8000, taps=12, array={"positions_m": KITE_M}, beam=BEAM, stopband=[REAR]
        )
    )


def shading(ax):
    """The coordinates and the values of a map's cells."""
    [mesh] = ax.collections
    corners = mesh.get_coordinates()
    return (
        (corners[0, 1:, 0] + corners[0, :-1, 0]) / 2,
        (corners[1:, 0, 1] + corners[:-1, 0, 1]) / 2,
        mesh.get_array(),
    )


def outlines(ax, kind):
    return [line.get_xydata() for line in ax.lines if line.get_label() == kind]


@pytest.mark.parametrize("distance_m", [None, np.inf])
@pytest.mark.parametrize("cut", ["azimuth", "elevation"])
def test_a_polar_plot_is_the_gain_along_its_cut(cut, distance_m, near, tmp_path):
    line = plot.polar(near, cut=cut, distance_m=distance_m, hz=1800).lines[0]
    angles_deg = np.degrees(line.get_xdata())
    where = (angles_deg, [20]) if cut == "azimuth" else ([40], angles_deg)
    gain = witness(near, tmp_path).gain([1800], *where, FAR_M if distance_m else 0.15)[0]
    assert line.get_ydata() == pytest.approx(db(abs(gain)).clip(-30), abs=0.01)


def test_the_sphere_is_the_gain_in_every_direction(near, tmp_path):
    azimuth_deg, elevation_deg, shown_db = shading(plot.sphere(near, hz=2000))
    gain = witness(near, tmp_path).gain([2000], azimuth_deg, elevation_deg, 0.15)
    assert 10 ** (shown_db.data.ravel() / 20) == pytest.approx(abs(gain[0]), abs=1e-4)


def test_each_limit_is_on_its_own_pattern(near):
    talker, far = plot.beampattern(near), plot.beampattern(near, distance_m=np.inf)
    assert (outlines(talker, "Stopband"), outlines(far, "Passband")) == ([], [])
    assert {tuple(each) for each in outlines(talker, "Passband")[0]} == {(40, 300), (40, 3400)}
    corners = np.vstack(outlines(far, "Stopband"))
    assert set(corners[:, 0] % 360) == {190, 220, 230}  # the map wraps at 220°
    azimuth_deg, hz, shown_db = shading(far)
    inside = np.outer((hz > 1010) & (hz < 2490), abs((azimuth_deg - 210 + 180) % 360 - 180) <= 20)
    assert shown_db[inside].max() <= -7.99
    titles = [ax.get_title() for ax in draw_report(near).axes]
    assert {"Beampattern, at 0.15 m", "Beampattern, far field"} <= set(titles)


@pytest.mark.parametrize(("cut", "look_deg"), [("azimuth", 0), ("elevation", -90)])
def test_both_cuts_pass_through_a_beam_that_looks_down(cut, look_deg, tmp_path):
    array = {"positions_m": KITE_M * [3, 3, 1]}
    down = design(
        Spec(sample_rate_hz=8000, taps=12, array=array, beam={"look_deg": 30, "elevation_deg": -90})
    )
    line = plot.polar(down, cut=cut, hz=2500).lines[0]
    off = line.get_xdata()[:, None] - np.radians(look_deg)
    side = unit_vectors([120 if cut == "azimuth" else 30], [0])
    gain = witness(down, tmp_path).gain_from(
        [2500], FAR_M * (np.cos(off) * [0, 0, -1] + np.sin(off) * side)
    )
    assert line.get_ydata() == pytest.approx(db(abs(gain[0])).clip(-30), abs=0.01)


def test_the_curves_reach_the_designs_figures(near):
    assert plot.wng(near).lines[0].get_ydata().min() == pytest.approx(
        near.figures.min_wng_db, abs=0.01
    )
    assert np.ptp(plot.passbands(near).lines[0].get_ydata()) == pytest.approx(
        near.figures.ripple_db, abs=0.01
    )
    [stopband] = outlines(plot.stopbands(near), "Stopband 1")
    assert -stopband[:, 1].max() == pytest.approx(near.figures.attenuation_db[0], abs=0.05)
    assert plot.directivity(near).get_xscale() == "log"


def test_what_was_not_measured_is_left_blank():
    _, elevation_deg, shown_db = shading(plot.sphere(Beamformer.load(FORMATS / "v2-measured.json")))
    assert shown_db.mask[abs(elevation_deg) > 10.1].all()
    assert not shown_db.mask[abs(elevation_deg) < 9.9].any()


@pytest.mark.parametrize("name", [name for name in plot.__all__ if not name.startswith("save_")])
def test_each_plot_draws_on_the_axes_that_it_is_given(name):
    learned = Beamformer.load(FORMATS / "v2-learned.json")
    ax = Figure().add_subplot(polar=name == "polar")
    assert getattr(plot, name)(learned, ax=ax) is ax
    assert ax.has_data()


def test_plots_leave_matplotlib_alone_and_show_in_notebooks():
    code = f"""
import sys, matplotlib, firbeam
before = list(dict.items(matplotlib.rcParams))
ax = firbeam.plot.polar(firbeam.Beamformer.load({str(FORMATS / "v1-design.json")!r}))
assert ax._repr_png_().startswith(b"\\x89PNG")
assert list(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_bare_taps_and_arrays_can_be_drawn():
    assert plot.beampattern(lopsided()).get_xlim() == (0, 360)
    assert len(plot.mics(Array.line(5, 0.02)).texts) == 5


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda beam: plot.polar(beam, Figure().add_subplot()), 'projection="polar"'),
        (lambda beam: plot.beampattern(beam, cut="sideways"), '"azimuth" or "elevation"'),
        (lambda beam: plot.sphere(beam, hz=5000), "0 to 4000 Hz"),
        (lambda beam: plot.beampattern(beam.spec), "Give a Beamformer"),
        (lambda beam: plot.wng(beam.spec), "Give a Beamformer"),
        (plot.band_gain, "Only a learned design"),
    ],
)
def test_bad_input_is_named(draw, message, near):
    with pytest.raises(InputError, match=message):
        draw(near)
