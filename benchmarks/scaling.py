"""Redraw the chart of docs/evidence/speed.md: the designer's cost against size, with no symmetry.

Run it from the repository's root. It takes about two minutes.
"""

from isolated import cost

CHART = "docs/images/scaling.png"
TAPS = {
    ("line", 8): (32, 64, 128, 256, 512, 1024),
    ("line", 32): (32, 64, 128),
    ("plane", 8): (32, 64, 128, 256),
    ("plane", 64): (32, 64, 128),
}


def scattered_spec(shape, mics, taps):
    """Least noise, steered, with a stopband. The mics are up to 8 mm off an even pattern."""
    import numpy as np

    from firbeam.design import Spec

    each, positions_m = np.arange(mics), np.zeros((mics, 3))
    if shape == "line":
        positions_m[:, 0] = 0.025 * (each - each.mean())
    else:  # a sunflower
        spiral = 0.017 * np.sqrt(each + 0.5) * np.exp(2.4j * each)
        positions_m[:, :2] = np.column_stack([spiral.real, spiral.imag])
    axes = 1 if shape == "line" else 2
    positions_m[:, :axes] += np.random.default_rng(0).uniform(-0.008, 0.008, (mics, axes))
    return Spec(
        sample_rate_hz=16_000,
        taps=taps,
        array={"positions_m": positions_m},
        beam={"look_deg": 70, "passband_deg": [69.5, 70.5], "band_hz": [300, 6000]},
        stopband=[{"angles_deg": [[130, 180]], "band_hz": [2000, 6000], "min_attenuation_db": 15}],
    )


def designed(*case):
    from firbeam.design import design

    spec = scattered_spec(*case)
    return lambda: design(spec).figures.directivity_db


def measure(shape, mics, taps):
    found = cost(designed, shape, mics, taps)
    print(
        f"{shape:5} {mics:2} × {taps:4}{found.seconds:7.1f} s{found.megabytes:6.0f} MB"
        f"{found.result:7.2f} dB directivity",
        flush=True,
    )
    return found


def draw(costs):
    from firbeam.plot.drawing import label, new_figure, save_figure

    figure = new_figure(10, 3.8)
    time, memory = figure.subplots(1, 2)
    for (shape, mics), found in costs.items():
        unknowns = [mics * taps for taps in TAPS[shape, mics]]
        name = f"{mics} mics {'on a line' if shape == 'line' else 'in a plane'}"
        time.loglog(unknowns, [each.seconds for each in found], "o-", label=name)
        memory.loglog(unknowns, [each.megabytes for each in found], "o-")
    for axes, title, unit, ticks in (
        (time, "CPU time", "s", (0.1, 1, 10, 100)),
        (memory, "Peak memory", "MB", (100, 200, 500, 1000, 2000)),
    ):
        label(axes, title, "Mics × taps", unit)
        axes.set_xticks(sizes := [256 << n for n in range(6)], [f"{each:,}" for each in sizes])
        axes.set_yticks(ticks, [f"{each:,}" for each in ticks])
        axes.minorticks_off()
    time.legend()
    save_figure(figure, CHART)


if __name__ == "__main__":
    draw({array: [measure(*array, taps) for taps in lengths] for array, lengths in TAPS.items()})
