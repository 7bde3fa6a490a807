"""Simulation results as figures. Each function takes results by the name of their design."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, MultipleLocator

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import spec_of
from firbeam.core.cuts import Cut
from firbeam.plot.drawing import DEPTH_DB, HZ, LIMIT_STYLE, TOP_DB, label, new_figure
from firbeam.plot.tables import describe_room, describe_units, room_scores
from firbeam.plot.views import View
from firbeam.simulations import FarFieldResult, FloorResult, MismatchResult, RoomResult

_FLOOR_DB = -40
_ROOM_BARS = (
    ("band_gain_db", "True band gain", "dB"),
    ("sir_gain_db", "Gain over interference", "dB"),
    ("ser_db", "Talker over echo", "dB"),
    ("snr_gain_db", "Gain over sensor noise", "dB"),
    ("stoi", "Intelligibility", "STOI"),
    ("estoi", "Intelligibility", "ESTOI"),
)
_PANEL_IN = 4.3, 3.5

_Result = TypeVar("_Result")


def draw_far_field(results: Mapping[str, FarFieldResult]) -> Figure:
    """A row for each design: its pattern, cuts through it, its delay, and near sources if any."""
    titled = {f"{name}, simulated in free air": result for name, result in results.items()}
    near = [_draw_near_sources] if any(result.distances for result in results.values()) else []
    return _in_rows(titled, [_draw_pattern, _draw_cuts, _draw_delay, *near])


def draw_mismatch(results: Mapping[str, MismatchResult]) -> Figure:
    """A row for each design: the envelope of its pattern, every unit, and each mic dead."""
    titled = {f"{name}: {describe_units(result)}": result for name, result in results.items()}
    return _in_rows(titled, MISMATCH_PLOTS)


def draw_sweep(sweeps: Mapping[str, Sequence[FloorResult]]) -> Figure:
    """Directivity against yield, with a point for each WNG floor."""
    figure = new_figure(6.5, 4.2)
    axes = figure.subplots()
    for name, floors in sweeps.items():
        met = {each.floor_db: each.mismatch for each in floors if each.mismatch}
        yields = [100 * each.yield_share for each in met.values()]
        means_db = np.array([each.beamformer.figures.directivity_db for each in met.values()])
        axes.plot(yields, means_db, "o-", label=_plain(name))
        for floor_db, x, y in zip(met, yields, means_db, strict=True):
            axes.annotate(f"{floor_db:g} dB", (x, y), (6, 4), textcoords="offset points")
    axes.set_xlim(-3, 112)
    axes.margins(y=0.1)
    axes.legend()
    label(
        axes,
        "What each WNG floor buys and costs",
        "Yield (%)",
        "Mean directivity over linear frequency (dB)",
    )
    return figure


def draw_room(results: Mapping[str, RoomResult]) -> Figure:
    """The scene from above, and each method's gains, STOI and ESTOI."""
    first, scores = next(iter(results.values())), room_scores(results)
    has_plan = not first.scene.is_measured
    shown = [each for each in _ROOM_BARS if getattr(first.scores["design"], each[0]) is not None]
    size_in = 2.6 * len(shown) + 3.5 * has_plan, max(3.4, 0.4 * len(scores))
    figure, widths = new_figure(*size_in, describe_room(first)), [1.5] * has_plan + [1] * len(shown)
    panels = list(figure.subplots(1, len(widths), width_ratios=widths))
    if has_plan:
        _draw_plan(panels.pop(0), first)
    colours = ["tab:gray"] * (len(scores) - len(results)) + ["tab:blue"] * len(results)
    for axes, (key, title, unit) in zip(panels, shown, strict=True):
        values = [getattr(score, key) for score in scores.values()]
        bars = axes.barh(range(len(values)), [value or 0 for value in values], color=colours)
        axes.bar_label(bars, ["" if v is None else f"{v:z.2f}" for v in values], padding=3)
        axes.set_yticks(range(len(values)), [_plain(name) * (axes is panels[0]) for name in scores])
        axes.invert_yaxis()
        axes.margins(x=0.5)
        label(axes, title, unit, "")
    return figure


def _in_rows(
    results: Mapping[str, _Result], panels: Sequence[Callable[[Axes, _Result], None]]
) -> Figure:
    figure = new_figure(_PANEL_IN[0] * len(panels), _PANEL_IN[1] * len(results))
    rows = figure.subfigures(len(results), 1, squeeze=False)[:, 0]
    for row, (title, result) in zip(rows, results.items(), strict=True):
        row.suptitle(title, fontweight="bold", parse_math=False)
        for draw, axes in zip(panels, row.subplots(1, len(panels)), strict=True):
            draw(axes, result)
    return figure


def _plain(name: str) -> str:
    """A user's name, safe from Matplotlib's reading of $ as maths and a leading _ as hidden."""
    return " " + name.replace("$", r"\$")


def _turn_axis(axes: Axes, result: FarFieldResult | MismatchResult) -> tuple[Cut, Floats]:
    """Lay out x for the simulated turn, and return its angles."""
    cut = Cut.of(result.beamformer, "azimuth")
    turn_deg = cut.full_turn_deg(len(result.azimuth_deg))
    axes.set_xlim(turn_deg[0], 180 if cut.is_half else turn_deg[-1])
    axes.xaxis.set_major_locator(MultipleLocator(30 if cut.is_half else 60))
    return cut, turn_deg


def _gain_axis(axes: Axes, gains_db: Floats) -> None:
    axes.set_ylim(_FLOOR_DB, max(float(gains_db.max()), 0) + 3)


def _draw_pattern(axes: Axes, result: FarFieldResult) -> None:
    cut, turn_deg = _turn_axis(axes, result)
    mesh = axes.pcolormesh(
        turn_deg, result.hz, result.pattern_db, vmin=DEPTH_DB, vmax=TOP_DB, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label="Gain (dB)")
    label(axes, "Measured pattern", cut.label, HZ)
    axes.grid(False)


def _draw_cuts(axes: Axes, result: FarFieldResult) -> None:
    cut, turn_deg = _turn_axis(axes, result)
    rows, fine_deg = [0, len(result.hz) // 2, -1], cut.full_turn_deg(1441)
    predicted_db = View.of(result.beamformer).gain_db(result.hz[rows], cut.directions(fine_deg))
    for row, gain_db in zip(rows, predicted_db, strict=True):
        [line] = axes.plot(fine_deg, gain_db, linewidth=1, label=f"{result.hz[row]:.0f} Hz")
        axes.plot(turn_deg, result.pattern_db[row], ".", ms=3, color=line.get_color())
    _gain_axis(axes, result.pattern_db)
    axes.legend(fontsize=8, loc="lower center")
    title = f"Measured (dots) and predicted: error {result.max_error_db:.0f} dB"
    label(axes, title, cut.label, "Gain (dB)")


def _draw_delay(axes: Axes, result: FarFieldResult) -> None:
    beam = spec_of(result.beamformer).beam
    predicted = result.beamformer.group_delay_samples(
        result.hz, beam.look_azimuth_deg, beam.look_elevation_deg, distance_m=beam.distance_m
    )
    axes.plot(result.hz, predicted, linewidth=1, label="predicted")
    axes.plot(result.hz[::8], result.group_delay_samples[::8], "C1.", ms=4, label="measured")
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.1, high + 0.1)
    axes.legend(fontsize=8)
    label(axes, "Group delay in the look direction", HZ, "Samples")


def _draw_near_sources(axes: Axes, result: FarFieldResult) -> None:
    steps = result.distances
    distances_m = np.array([near.distance_m for near in steps])
    curves = {"ripple": [(near.ripple_db, near.ripple_holds) for near in steps]}
    if steps[0].attenuation_db:
        curves["attenuation"] = [(min(n.attenuation_db), n.stopbands_hold) for n in steps]
    if steps[0].loss_db:
        curves["loss"] = [(max(near.loss_db), near.passbands_hold) for near in steps]
    for name, points in curves.items():
        values_db, holds = map(np.array, zip(*points, strict=True))
        axes.semilogx(distances_m, values_db, ".-", label=name)
        axes.plot(distances_m[~holds], values_db[~holds], "x", color=LIMIT_STYLE["color"])
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.legend(fontsize=8)
    label(axes, "Near sources (× misses its limit)", "Distance (m)", "dB")


def _draw_envelope(axes: Axes, result: MismatchResult) -> None:
    cut, turn_deg = _turn_axis(axes, result)
    rows = zip(result.hz, result.pattern_db, *result.envelope_db, strict=True)
    for hz, nominal, low, high in rows:
        [line] = axes.plot(turn_deg, nominal, linewidth=1, label=f"{hz:.0f} Hz")
        axes.fill_between(turn_deg, low, high, color=line.get_color(), alpha=0.25, lw=0)
    _gain_axis(axes, result.envelope_db[1])
    axes.legend(fontsize=8, loc="lower center")
    label(axes, "Perfect mics, and the envelope of all units", cut.label, "Gain (dB)")


def _draw_units(axes: Axes, result: MismatchResult) -> None:
    values_db, nominal_db = result.attenuation_db, result.nominal.attenuation_db
    quantity = "Least attenuation (dB)"
    if values_db is None or nominal_db is None:
        values_db, nominal_db, quantity = result.min_wng_db, result.nominal.min_wng_db, "WNG (dB)"
    shown = slice(5000)  # more would only blacken the cloud
    points_db = np.array([result.ripple_db, values_db])[:, shown]
    passes = result.meets_limits[shown]
    for some, colour, name in ((passes, "tab:blue", "passes"), (~passes, "tab:gray", "fails")):
        axes.plot(*points_db[:, some], ".", color=colour, ms=5, alpha=0.5, mew=0, label=name)
    axes.plot(result.nominal.ripple_db, nominal_db, "k*", ms=10, label="perfect mics")
    if np.isfinite(result.limits.max_ripple_db):
        axes.axvline(result.limits.max_ripple_db, label="limits", **LIMIT_STYLE)
    if result.limits.min_attenuation_db:
        axes.axhline(min(result.limits.min_attenuation_db), **LIMIT_STYLE)
    axes.legend(fontsize=8, loc="lower right")
    also = "" if result.loss_db is None else ", on loss too"
    label(axes, f"Each unit: {result.yield_share:.1%} pass{also}", "Ripple (dB)", quantity)


def _draw_dead_mics(axes: Axes, result: MismatchResult) -> None:
    mics = np.arange(1, len(result.dead_mics) + 1)
    names = ("ripple", "attenuation", "loss")
    shown = [name for name in names if getattr(result.nominal, f"{name}_db") is not None]
    width = 0.8 / len(shown)
    for place, name in enumerate(shown):
        colour, offset = f"C{names.index(name)}", (place + 0.5) * width - 0.4
        heights_db = [getattr(unit, f"{name}_db") for unit in result.dead_mics]
        axes.bar(mics + offset, heights_db, width, color=colour, label=name)
        axes.axhline(getattr(result.nominal, f"{name}_db"), color=colour, linestyle=":")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(y=0.2)
    axes.legend(fontsize=8, ncols=3, loc="upper center")
    label(axes, "One mic dead (dotted: none)", "Mic", "dB")


MISMATCH_PLOTS = _draw_envelope, _draw_units, _draw_dead_mics


def _draw_plan(axes: Axes, result: RoomResult) -> None:
    scene, origin_m = result.scene, np.array(result.scene.array_m)
    if scene.rt60_s:
        axes.add_patch(Rectangle((0, 0), *scene.size_m[:2], fill=False, linewidth=1.5))
    axes.plot(*(origin_m + result.beamformer.array.positions_m).T[:2], "k.", ms=2)
    sources = [("talker", "tab:blue", scene.target, 7)]
    sources += [("interferer", "tab:orange", each, 7) for each in scene.interferer]
    sources += [("loudspeaker", "tab:red", scene.loudspeaker, -14)] if scene.loudspeaker else []
    for name, colour, source, above in sources:
        x, y, _ = origin_m + source.offset_m
        axes.plot(x, y, "o", color=colour)
        axes.annotate(name, (x, y), (0, above), textcoords="offset points", ha="center", fontsize=9)
    axes.margins(0.05 if scene.rt60_s else 0.2)
    axes.set_aspect("equal", adjustable="datalim")
    label(axes, "From above", "x (m)", "y (m)")
