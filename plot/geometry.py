"""Where the mics are, and where their responses were measured."""

import numpy as np
from matplotlib.axes import Axes

from firbeam.core.beamformer import Beamformer
from firbeam.core.errors import InputError
from firbeam.core.mic_array import Array, principal_axes
from firbeam.core.spec import Spec
from firbeam.plot.drawing import axes_or_new, label


def mics(array: Array | Spec | Beamformer, ax: Axes | None = None) -> Axes:
    """Draw the numbered mics, and any look direction.

    Parameters
    ----------
    array : Array, Spec or Beamformer
        The mics. They are seen from above, unless the array stands upright.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> firbeam.plot.mics(firbeam.Array.circle(6, radius_m=0.04)).get_title()
    'Microphones'
    """
    given = (array.spec or array.array) if isinstance(array, Beamformer) else array
    spec, placed = (given, given.mic_array) if isinstance(given, Spec) else (None, given)
    if not isinstance(placed, Array):
        raise InputError("Give an Array, a Spec or a Beamformer.")
    positions_cm, ax = 100 * placed.positions_m, axes_or_new(ax)
    extents = np.ptp(positions_cm, axis=0)
    is_upright = extents[2] > 0 and principal_axes(positions_cm * (1, 1, 0))[1] < 2
    shown = [int(extents[:2].argmax()), 2] if is_upright else [0, 1]
    places_cm = positions_cm[:, shown]
    ax.scatter(places_cm[:, 0], places_cm[:, 1], color="black", s=18, zorder=3)
    for number, position in enumerate(places_cm, 1):
        ax.annotate(str(number), position, (3, -11), textcoords="offset points", fontsize=8)
    title = "Microphones"
    if spec and spec.beam.look_deg is not None:
        look, hidden = spec.beam.look_direction[0], 3 - sum(shown)
        if abs(look[hidden]) < 0.95:
            x, y = 0.6 * max(extents.max() / 2, 1) * look[shown]
            start = places_cm.mean(axis=0)
            ax.arrow(start[0], start[1], x, y, width=np.hypot(x, y) / 40, color="tab:green")
            title += " and look direction"
        else:
            title += f", looking along {'−+'[int(look[hidden] > 0)]}{'xyz'[hidden]}"
    label(ax, title, *(f"{'xyz'[axis]} (cm)" for axis in shown))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.15)
    return ax


def draw_measured_directions(spec: Spec, ax: Axes) -> None:
    assert spec.measured
    look_deg = spec.beam.look_azimuth_deg
    azimuth_deg, elevation_deg = spec.measured.angles_deg.T
    ax.scatter((azimuth_deg - look_deg + 180) % 360 + look_deg - 180, elevation_deg, 4, "black")
    ax.plot(look_deg, spec.beam.look_elevation_deg, "o", color="tab:green")
    ax.set(xlim=(look_deg - 185, look_deg + 185), ylim=(-95, 95), yticks=range(-90, 91, 45))
    label(ax, "Measured directions, and the look direction", "Azimuth (°)", "Elevation (°)")
