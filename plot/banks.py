"""A bank's beams drawn together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import Floats
from firbeam.core.bank_figures import BankFigures, talker_gains_db
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.cuts import is_half_turn
from firbeam.plot.drawing import DEPTH_DB, HZ, TOP_DB, label
from firbeam.plot.panels import Panel
from firbeam.plot.polars import small_polars, spread_hz
from firbeam.plot.views import View

_MOST_NAMED = 12


def bank_panels(beams: Sequence[Beamformer], bank: BankFigures) -> list[Panel]:
    is_half = all(is_half_turn(spec_of(beam)) for beam in beams)
    plots = _Plots(beams, bank, np.linspace(0, 180 if is_half else 360, 361))
    hz = np.linspace(*spec_of(beams[0]).band_hz, 241)
    gains_db = plots.gains_db(hz)
    return [
        Panel(lambda ax: plots.means(ax, gains_db.mean(axis=1))),
        Panel(lambda ax: plots.loudest(ax, hz, gains_db)),
        Panel(plots.polars),
    ]


class _Plots(NamedTuple):
    beams: Sequence[Beamformer]
    bank: BankFigures
    azimuth_deg: Floats

    def gains_db(self, hz: Floats) -> Floats:
        """Shape (beams, frequencies, azimuths), each beam at its own elevation."""
        elevations_deg = (spec_of(beam).beam.look_elevation_deg for beam in self.beams)
        pairs = zip(self.beams, elevations_deg, strict=True)
        return np.array([talker_gains_db(x, hz, towards(self.azimuth_deg, up)) for x, up in pairs])

    def means(self, ax: Axes, means_db: Floats) -> None:
        colours = colormaps["tab10" if len(means_db) <= 10 else "tab20"].colors  # type: ignore[attr-defined]
        ax.set_prop_cycle(color=colours)
        best_db = means_db.max(axis=0)
        for look_deg, own_db in zip(self.bank.looks_deg, means_db, strict=True):
            [line] = ax.plot(self.azimuth_deg, own_db, linewidth=0.8, alpha=0.3)
            leading_db = np.where(own_db == best_db, own_db, np.nan)
            ax.plot(self.azimuth_deg, leading_db, color=line.get_color(), linewidth=2.5)
            if len(means_db) <= _MOST_NAMED:
                place = look_deg % 360, best_db.max() + 0.4
                ax.annotate(f"{look_deg:g}°", place, color=line.get_color(), ha="center", size=8)
        ax.set_ylim(min(best_db.min() - 3, -9), best_db.max() + 1.5)
        label(ax, "Each beam's mean over the band, bold where loudest", "Azimuth (°)", "Gain (dB)")
        self._mark_azimuths(ax)

    def loudest(self, ax: Axes, hz: Floats, gains_db: Floats) -> None:
        best = gains_db.mean(axis=1).argmax(axis=0)[None, None]
        best_db = np.take_along_axis(gains_db, best, axis=0)[0]
        mesh = ax.pcolormesh(self.azimuth_deg, hz, best_db, vmin=-12, vmax=1, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="Gain (dB)", extend="min", pad=0.02)
        if (worst := self.bank.worst) and worst.azimuth_deg <= self.azimuth_deg[-1]:
            ax.plot(worst.azimuth_deg, worst.hz, "x", color="tab:red", clip_on=False, mew=2)
        marked = f" (× loses {worst.loss_db:.1f} dB)" if worst else ""
        label(ax, f"The loudest beam{marked}", "Azimuth (°)", HZ)
        ax.grid(False)
        self._mark_azimuths(ax)

    def polars(self, ax: Axes) -> None:
        hz, angles = spread_hz(View.of(self.beams[0])), np.radians(self.azimuth_deg)
        title = f"The beam at {self.bank.looks_deg[0]:g}°, and the outline of all"
        by_hz = self.gains_db(hz).swapaxes(0, 1).clip(DEPTH_DB)
        for small, gains_db in zip(small_polars(ax, title, hz), by_hz, strict=True):
            small.fill_between(angles, DEPTH_DB, gains_db[0], alpha=0.4, linewidth=0)
            small.plot(angles, gains_db.max(axis=0), "k", linewidth=1)
            small.set(ylim=(DEPTH_DB, max(by_hz.max() + 1, TOP_DB)), yticks=(-20, -10, 0))
            small.set(xticks=np.radians([0, 90, 180, 270]), xlim=(0, angles[-1]))
            small.tick_params(labelsize=8)

    def _mark_azimuths(self, ax: Axes) -> None:
        end_deg = self.azimuth_deg[-1]
        ax.set(xlim=(0, end_deg), xticks=np.linspace(0, end_deg, 7))
