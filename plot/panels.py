"""Which plots a design's report holds: a few that lead, and the rest on request."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firbeam.core.beamformer import Beamformer, spec_of, summary
from firbeam.core.cuts import Cut
from firbeam.core.mic_array import principal_axes
from firbeam.core.spec import Spec
from firbeam.plot import by_frequency, headlines
from firbeam.plot.drawing import PANEL_IN, new_figure
from firbeam.plot.geometry import draw_measured_directions, mics
from firbeam.plot.patterns import draw_beampattern, draw_sphere
from firbeam.plot.polars import draw_polars
from firbeam.plot.views import View

_LETTERS_PER_IN = 12


class Panel(NamedTuple):
    draw: Callable[[Axes], object]
    leads: bool = True

    def alone(self) -> Figure:
        figure = new_figure(*PANEL_IN)
        self.draw(figure.add_subplot())
        return figure


def in_grid(panels: Sequence[Panel], title: str, sentences: Sequence[str]) -> Figure:
    columns = 2 if len(panels) in (2, 4) else 3
    rows, width_in = math.ceil(len(panels) / columns), columns * PANEL_IN[0]
    lines = textwrap.wrap(
        " ".join(sentences), int(_LETTERS_PER_IN * width_in), break_on_hyphens=False
    )
    figure = new_figure(width_in, rows * PANEL_IN[1] + 0.25 * len(lines) + 0.3, title)
    body = figure.subfigures(1, 1, squeeze=False)[0, 0]
    body.suptitle("\n".join(lines), fontsize=11, parse_math=False)
    places = body.add_gridspec(rows, columns)
    for number, panel in enumerate(panels):  # each laid out alone, so no legend squeezes another
        panel.draw(body.add_subfigure(places[number]).add_subplot())
    return figure


def draw_report(beamformer: Beamformer, *, all_plots: bool = False) -> Figure:
    """For a design that has a spec."""
    rival = rival_of(beamformer)
    shown = [each for each in design_panels(beamformer, rival) if each.leads or all_plots]
    return in_grid(shown, summary(beamformer), lead_sentences(beamformer, rival))


def rival_of(beamformer: Beamformer) -> Beamformer:
    from firbeam.design.rivals.baselines import delay_and_sum

    return delay_and_sum(spec_of(beamformer))


def lead_sentences(beamformer: Beamformer, rival: Beamformer) -> list[str]:
    rival_db = rival.figures.directivity_db
    rivals_db = {} if rival_db is None else {"delay-and-sum": rival_db}
    return [headlines.verdict(beamformer), *headlines.gains(beamformer, rivals_db)]


def design_panels(beamformer: Beamformer, rival: Beamformer) -> list[Panel]:
    """A learned design leads with what it does to its recording, and any other with its limits."""
    spec, by_limits = spec_of(beamformer), beamformer.self_check is None

    def beside_rival(draw: Callable[..., Axes], ax: Axes) -> None:
        draw(beamformer, ax, label="This design")
        by_frequency.add_rival(ax, draw, rival)

    panels = [
        Panel(partial(by_frequency.band_gain, beamformer, speech_level=speech_level))
        for speech_level in (() if by_limits else (False, True))
    ]
    if not spec.is_blind:
        panels += _pattern_panels(beamformer, by_limits)
        panels.append(Panel(partial(beside_rival, by_frequency.directivity), by_limits))
    panels.append(Panel(partial(by_frequency.passbands, beamformer), by_limits or spec.is_blind))
    if not spec.is_blind:
        panels.append(Panel(partial(by_frequency.stopbands, beamformer), by_limits))
    panels.append(Panel(partial(beside_rival, by_frequency.wng)))
    panels.append(Panel(partial(by_frequency.group_delay, beamformer), _is_about_delay(spec)))
    return sorted(panels, key=lambda panel: not panel.leads)


def _pattern_panels(beamformer: Beamformer, by_limits: bool) -> Iterator[Panel]:
    """The talker's pattern, and then each other one that has a limit on it."""
    spec, (talker, *others) = spec_of(beamformer), View.all_of(beamformer)
    level, upright = (Cut.of(beamformer, name) for name in ("azimuth", "elevation"))
    cuts = [level, upright] if _has_height(beamformer) else [level]
    for cut in cuts:
        draw = partial(draw_beampattern, talker, cut, is_smoothed=not by_limits)
        yield Panel(draw, cut is level)
        has_room = by_limits and not others and not _is_about_delay(spec)
        yield Panel(partial(draw_polars, talker, cut), cut is level and has_room)
    if upright in cuts:
        yield Panel(partial(draw_sphere, talker), leads=False)
    where = partial(draw_measured_directions, spec) if spec.measured else partial(mics, beamformer)
    yield Panel(where, leads=False)
    for view in others:
        crossed = [cut for cut in cuts if any(cut.spans_in(each) for _, each in view.limits())]
        draws = [partial(draw_beampattern, view, cut) for cut in crossed]
        for draw in draws or [partial(draw_sphere, view)]:
            yield Panel(draw, by_limits and view is others[0] and draw not in draws[1:])


def _is_about_delay(spec: Spec) -> bool:
    return spec.minimize == "group-delay"


def _has_height(beamformer: Beamformer) -> bool:
    """Whether the level cut leaves something out. For a level line, it shows the whole pattern."""
    spec, far = spec_of(beamformer), beamformer.acoustics.far
    if spec.beam.elevation_deg or any(any(spec.zone_elevation_deg(z)) for z in spec.zones.values()):
        return True
    if far.geometry_m is None:
        return far.diffuse_over != "ring"
    axes, dimensions = principal_axes(far.geometry_m)
    return bool(dimensions > 1 or abs(axes[0, 2]) > 1e-6)
