"""Which plots a design's report holds, and the figure that holds them all."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firbeam.core.beamformer import Beamformer, spec_of, summary
from firbeam.core.cuts import Cut
from firbeam.core.mic_array import principal_axes
from firbeam.plot import by_frequency
from firbeam.plot.drawing import PANEL_IN, new_figure
from firbeam.plot.geometry import draw_measured_directions, mics
from firbeam.plot.patterns import draw_beampattern, draw_polar, draw_sphere
from firbeam.plot.views import View

_COLUMNS = 3
_BY_DIRECTION = by_frequency.stopbands, by_frequency.directivity


class Panel(NamedTuple):
    draw: Callable[[Axes], object]
    is_polar: bool = False

    def alone(self) -> Figure:
        figure = new_figure(*PANEL_IN)
        self.draw(figure.add_subplot(polar=self.is_polar))
        return figure


def draw_report(beamformer: Beamformer) -> Figure:
    """Every plot of a design that has a spec."""
    panels = [*recording_panels(beamformer), *pattern_panels(beamformer), *curve_panels(beamformer)]
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = new_figure(_COLUMNS * PANEL_IN[0], rows * PANEL_IN[1], summary(beamformer))
    for number, panel in enumerate(panels, 1):
        panel.draw(figure.add_subplot(rows, _COLUMNS, number, polar=panel.is_polar))
    return figure


def recording_panels(beamformer: Beamformer) -> Iterator[Panel]:
    for speech_level in (False, True) if beamformer.self_check else ():
        yield Panel(partial(by_frequency.band_gain, beamformer, speech_level=speech_level))


def pattern_panels(beamformer: Beamformer) -> Iterator[Panel]:
    """The talker's pattern, and then each other one that has a limit on it."""
    if (spec := spec_of(beamformer)).is_blind:
        return
    talker, *others = View.all_of(beamformer)
    level, upright = (Cut.of(beamformer, name) for name in ("azimuth", "elevation"))
    cuts = [level, upright] if _has_height(beamformer) else [level]
    for cut in cuts:
        yield Panel(partial(draw_beampattern, talker, cut))
        yield Panel(partial(draw_polar, talker, cut), is_polar=True)
        if cut is upright:
            yield Panel(partial(draw_sphere, talker))
        elif spec.measured:
            yield Panel(partial(draw_measured_directions, spec))
        else:
            yield Panel(partial(mics, beamformer))
    for view in others:
        crossed = [cut for cut in cuts if any(cut.spans_in(each) for _, each in view.limits())]
        yield from (Panel(partial(draw_beampattern, view, cut)) for cut in crossed)
        if not crossed:
            yield Panel(partial(draw_sphere, view))


def curve_panels(beamformer: Beamformer) -> Iterator[Panel]:
    gains = by_frequency.passbands, by_frequency.stopbands
    for draw in (*gains, by_frequency.group_delay, by_frequency.wng, by_frequency.directivity):
        if is_drawn(draw, beamformer):
            yield Panel(partial(draw, beamformer))


def is_drawn(draw: Callable[..., Axes], beamformer: Beamformer) -> bool:
    """Whether a report holds this plot. Some need directions."""
    return not (spec_of(beamformer).is_blind and draw in _BY_DIRECTION)


def _has_height(beamformer: Beamformer) -> bool:
    """Whether the level cut leaves something out. For a level line, it shows the whole pattern."""
    spec, far = spec_of(beamformer), beamformer.acoustics.far
    if spec.beam.elevation_deg or any(any(spec.zone_elevation_deg(z)) for z in spec.zones.values()):
        return True
    if far.geometry_m is None:
        return far.diffuse_over != "ring"
    axes, dimensions = principal_axes(far.geometry_m)
    return bool(dimensions > 1 or abs(axes[0, 2]) > 1e-6)
