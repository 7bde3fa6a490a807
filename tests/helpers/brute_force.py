"""A slow, plain measurement of a design file against a spec's tables. It uses no firbeam code.

Every response is the double sum over mics and taps, on a fine uniform grid.
"""

import json

import numpy as np

FAR_M = 1e7


class Witness:
    def __init__(self, stored):
        self.taps, self.mics = np.array(stored["taps"]), np.array(stored["positions_m"])
        self.rate, self.speed = stored["sample_rate_hz"], stored["speed_of_sound_m_s"]

    def filters(self, hz):
        seconds = np.arange(self.taps.shape[1]) / self.rate
        return np.array([np.exp(-2j * np.pi * f * seconds) for f in hz]) @ self.taps.T

    def gain(self, hz, azimuths_deg, elevations_deg=(0,), distance_m=FAR_M, errors=1, shifts_m=0):
        """The complex response to point sources, from their path lengths."""
        sources = distance_m * unit_vectors(azimuths_deg, elevations_deg)
        return self.gain_from(hz, sources, errors, shifts_m)

    def gain_from(self, hz, sources_m, errors=1, shifts_m=0):
        distance_m = np.linalg.norm(sources_m, axis=1, keepdims=True)
        paths = np.linalg.norm(sources_m[:, None] - (self.mics + shifts_m), axis=2)
        late_s = (paths - distance_m) / self.speed
        return np.array(
            [
                (distance_m / paths * np.exp(-2j * np.pi * f * late_s)) @ (weights * errors)
                for f, weights in zip(hz, self.filters(hz), strict=True)
            ]
        )

    def band_hz(self, beam):
        return beam.get("band_hz", [100, min(0.45 * self.rate, 16_000)])

    def zone_gain(self, zone, beam, distance_m=FAR_M, errors=1):
        """Over a `[[passband]]` or a `[[stopband]]`."""
        hz = np.linspace(*zone.get("band_hz", self.band_hz(beam)), 500)
        if "angles_deg" in zone:
            angles = np.concatenate([arc(sector) for sector in zone["angles_deg"]])
            elevation = zone.get("elevation_deg", beam.get("elevation_deg", 0))
            directions = unit_vectors(angles, heights(elevation))
        else:
            directions = cone(
                look_vector(beam), zone.get("beyond_deg", 0), zone.get("within_deg", 180)
            )
        return abs(self.gain_from(hz, zone.get("distance_m", distance_m) * directions, errors))

    def figures(self, tables):
        beam = tables["beam"]
        hz, all_hz = np.linspace(*self.band_hz(beam), 700), np.linspace(0, self.rate / 2, 300)
        talker_m, elevation = beam.get("distance_m", FAR_M), beam.get("elevation_deg", 0)
        sector = beam.get("passband_deg", [beam["look_deg"]] * 2)
        passband = abs(self.gain(hz, arc(sector), heights(elevation), talker_m))
        look = abs(self.gain_from(hz, talker_m * look_vector(beam)[None]))[:, 0]
        is_line = not self.mics[:, 1:].any()
        sphere = (range(181), [0]) if is_line else (range(0, 360, 5), range(-90, 91, 10))
        wng, noise = db(look) - db(np.linalg.norm(self.filters(hz), axis=1)), self.filters(all_hz)
        floor = np.array(beam.get("min_wng_db", 0))
        floor = floor.T if floor.ndim else ([0], [floor])
        noise_db = db(np.linalg.norm(noise, axis=1))
        return {
            "ripple_db": db(passband.max() / passband.min()),
            "level_db": db((passband.max() + passband.min()) / 2),
            "loss_db": [
                -db(self.zone_gain(zone, beam, talker_m).min())
                for zone in tables.get("passband", [])
            ],
            "attenuation_db": [
                -db(self.zone_gain(zone, beam, FAR_M).max()) for zone in tables.get("stopband", [])
            ],
            "min_wng_db": wng.min(),
            "wng_room_db": (wng - np.interp(hz, *floor)).min(),
            "peak_gain_db": db(abs(self.gain(all_hz, *sphere)).max()),
            "peak_noise_gain_db": noise_db.max(),
            "noise_over_floor_db": (noise_db + np.interp(all_hz, *floor)).max(),
        }

    def assert_meets(self, tables):
        figures, beam, slack = self.figures(tables), tables["beam"], 0.005
        default_ripple = 1 if tables.get("minimize", "noise") == "noise" else np.inf
        assert figures["ripple_db"] <= beam.get("max_ripple_db", default_ripple) + slack
        for zone, got in zip(tables.get("passband", []), figures["loss_db"], strict=True):
            assert got <= zone["max_loss_db"] + slack
        for zone, got in zip(tables.get("stopband", []), figures["attenuation_db"], strict=True):
            assert got >= zone["min_attenuation_db"] - slack
        assert figures["wng_room_db"] >= -slack
        assert figures["peak_gain_db"] <= beam.get("max_gain_db", 3) + slack
        assert figures["noise_over_floor_db"] <= beam.get("max_gain_db", 3) + slack
        return figures

    def directivity_db(self, beam):
        """The mean over the band: of the taps, and of the best weights at a WNG of 0 dB or more."""
        hz = np.linspace(*self.band_hz(beam), 200)
        gaps_m = np.linalg.norm(self.mics[:, None] - self.mics, axis=2)
        own, best = [], []
        for f, weights in zip(hz, self.filters(hz), strict=True):
            look = np.exp(2j * np.pi * f * self.mics @ look_vector(beam) / self.speed)
            diffuse = np.sinc(2 * f * gaps_m / self.speed)
            loaded = diffuse + np.geomspace(1e-9, 1e3, 400)[:, None, None] * np.eye(len(look))
            rivals = np.linalg.solve(loaded, look.conj()[:, None])[..., 0]
            rivals = rivals[abs(rivals @ look) >= np.linalg.norm(rivals, axis=1) * (1 - 1e-9)]
            each = np.vstack([weights, rivals])
            index = abs(each @ look) ** 2 / np.sum(each.conj() @ diffuse * each, axis=1).real
            own.append(index[0])
            best.append(index[1:].max())
        return db(own).mean() / 2, db(best).mean() / 2


def witness(beamformer, folder):
    beamformer.save(folder / "witnessed.json")
    return Witness(json.loads((folder / "witnessed.json").read_text()))


def db(amplitude):
    return 20 * np.log10(amplitude)


def unit_vectors(azimuths_deg, elevations_deg):
    a, e = (np.radians(x).ravel() for x in np.meshgrid(azimuths_deg, elevations_deg))
    return np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def look_vector(beam):
    return unit_vectors([beam["look_deg"]], [np.mean(beam.get("elevation_deg", 0))])[0]


def cone(axis, from_deg, to_deg):
    """Rings about an axis, 4° apart or less."""
    sideways = np.cross(axis, np.random.default_rng(0).standard_normal((120, 3)))
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    off = np.radians(np.linspace(from_deg, to_deg, int((to_deg - from_deg) / 4) + 2))[:, None, None]
    return (np.cos(off) * axis + np.sin(off) * sideways).reshape(-1, 3)


def arc(sector):
    width = sector[1] - sector[0] if sector[1] >= sector[0] else sector[1] + 360 - sector[0]
    return sector[0] + np.linspace(0, width, int(2 * width) + 2)


def heights(elevation):
    return np.linspace(*elevation, 9) if np.ndim(elevation) else [elevation]
