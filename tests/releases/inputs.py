"""The files that the uses start from. The designs among them are saved by the release itself."""

import json
from pathlib import Path

import numpy as np
import soundfile
from takes import UNEVEN_M, heard, hiss, save, voice

RING_M = np.array([[0.04, 0.005, 0], [0, 0.045, 0], [-0.05, 0, 0], [0.01, -0.04, 0]])
LINE = f"positions_m = {UNEVEN_M.tolist()}"
PAIR = {"positions_m": [[-0.02, 0, 0], [0.03, 0, 0]], "taps": [[0.5, 0.1], [-0.1, 0.5]]}
OWN = {"format": "firbeam", "version": 1, "sample_rate_hz": 8000, "speed_of_sound_m_s": 343}
OWN |= PAIR | {"delay_samples": 0.5}


def spec(array=LINE, top="taps = 12", beam="", tables=""):
    aim = "look_deg = 65\npassband_deg = [60, 70]\nband_hz = [500, 3000]\nmax_ripple_db = 2"
    return f"sample_rate_hz = 8000\n{top}\n[array]\n{array}\n[beam]\n{aim}\n{beam}\n{tables}\n"


def moved(x_m, y_m=0):
    return f"positions_m = {(RING_M + np.array([x_m, y_m, 0])).tolist()}"


STOP = "[[stopband]]\nangles_deg = [[120, 180]]\nband_hz = [1500, 3000]\nmin_attenuation_db = {}\n"
SPECS = {
    "line": spec(tables=STOP.format(6)),
    "ring": spec(moved(0)),
    "error": spec(top='taps = 9\nminimize = "error"', tables=STOP.format(6)),
    "tolerant": spec(tables=STOP.format(3) + "[tolerance]\ngain_db = 0.1\nphase_deg = 0.5"),
    "shaped": spec(beam="min_wng_db = [[500, -6], [2000, 2]]\ndelay_samples = 4\nmax_gain_db = 6"),
    "raised": spec(moved(0), beam="elevation_deg = [10, 30]"),
    "near": spec(beam="distance_m = 0.4", tables=STOP.format(4)),
    "water": spec("mics = 3\nspacing_m = 0.4", top="taps = 12\nspeed_of_sound_m_s = 1480"),
    "board": spec('preset = "respeaker-usb4"'),
    "loose": spec().replace("max_ripple_db = 2", "max_ripple_db = 12"),
    "off-centre": spec(moved(0.35), top="taps = 20"),
    "off-centre-near": spec(moved(-0.3), top="taps = 20", beam="distance_m = 0.6"),
    "off-centre-unreachable": spec(moved(0, 3)),
    "in-a-room": spec(moved(31, 4), beam="distance_m = 1"),
    "off-centre-short": f"[array]\n{moved(0.3)}\n[beam]\nlook_deg = 65\ndistance_m = 0.6",
    "impossible": spec(tables=STOP.format(70)),
    "greedy": spec("mics = 2\nspacing_m = 0.04", top="taps = 6", beam="min_wng_db = 4"),
    "zones": spec(tables="[[passband]]\nwithin_deg = 12\nmax_loss_db = 3\n" + STOP.format(4)),
    "calibrated": spec(moved(0), tables="[calibration]\ngain_db = [1, 0, -1, 0.5]"),
    "measured": spec(moved(0), tables='[responses]\nfile = "responses.csv"'),
    "pair": spec(f"positions_m = {PAIR['positions_m']}", top="taps = 2"),
    "long": spec(top="taps = 1700").replace("[500, 3000]", "[500, 510]"),
}
_ROWS = "-0.3,0\n-0.1,0.05\n0.1,0\n0.3,0.02\n"
GEOMETRIES = {
    "bare": _ROWS,
    "headed": "mic;Y (mm);X (mm)\nA;0;-30,5\nB;12;20\n",
    "prose unit": "# original drawing in cm\nx,y\n" + _ROWS,
    "prose size": "# 100 mm from the middle\n" + _ROWS,
    "prose inches": "Measured with a ruler in inches\n" + _ROWS,
    "prose scale": "# drawn at scale 1:2\n" + _ROWS,
    "prose axis": "# seen from the y axis\n-0.04\n0\n0.05\n",
    "dated title": "Rev 2, 2024-05-01\n" + _ROWS.replace(",", ";"),
    "named last mic": "n,x,y\n1,0.04,0\n2,0,0.04\n3,-0.04,0\nC,0,0\n",
    "other column": "x,y,z,hole (mm)\n0,0,0,1\n0.04,0,0.01,1\n",
    "commented header": "# y x\n" + _ROWS,
    "stated unit": "# unit: cm\n" + _ROWS,
    "acoular": '<MicArray><!-- cut from 3 mm ply, see the mm drawing --><pos x="0" y="0" z="0"/>'
    '<pos x="\t0.1" y="-0.02" z="0"/></MicArray>',
}
LATER_GEOMETRIES = {
    "titled unit": "Desk array (cm)\nname,x,y\nleft,-4,0\nback,0,-3\nright,4,0\n",
    "sideways": "x,0.03,-0.015,-0.01\ny,0,0.026,-0.02\n",
    "json": '{"unit": "mm", "mics": {"left": {"x": -20, "y": 1}, "right": {"x": 25, "y": 0}}}',
    "odas": "raw: { fS = 16000; nChannels = 4; }; mapping: { map: (3, 1); };\n"
    "general: { mics = ( { mu = ( 0.03, 0.01, 0 ); }, { mu = ( -0.03, 0, 0 ); } ); };",
    "android": '<a><microphone geometric_location="0.02 0.005 0.008"/>'
    '<microphone geometric_location="0.01 0.15 0"/></a>',
    "pulseaudio": 'load-module a aec_args="beamforming=1 mic_geometry=-0.04,0,0,0.03,0.01,0"',
}


def write_inputs():
    for name, text in SPECS.items():
        Path(f"{name}.toml").write_text(text)
    for name, text in (GEOMETRIES | LATER_GEOMETRIES).items():
        Path(f"{name}.txt").write_text(text)
    own_keys = {"measured": "2024-05-01", "learned": False, "self_check": {"by": "ear"}}
    long = {
        "positions_m": UNEVEN_M.tolist(),
        "taps": (np.eye(1, 1700, 3).repeat(5, 0) / 5).tolist(),
    }
    for name, more in {"own": {}, "own-keys": own_keys, "long": long}.items():
        Path(f"{name}.json").write_text(json.dumps(OWN | more))
    Path("scene.toml").write_text(
        "size_m = [4, 3.5, 2.6]\nrt60_s = 0.15\nseed = 2\n[target]\nfile = 'clean.wav'\n"
        "distance_m = 1\n[[interferer]]\nazimuth_deg = 150\ndistance_m = 1\nlevel_db = -3\n"
    )
    _write_audio()


def _write_audio():
    clean, other = voice(), voice("interferer")
    for name, positions_m in {"line": UNEVEN_M, "ring": RING_M}.items():
        fan = heard(hiss(len(clean), -14), positions_m, 150)
        fan += hiss(fan.shape, -35, seed=1)
        save(f"{name}.wav", take := heard(clean, positions_m, 65) + fan)
    save("fan.wav", fan)
    save("clean.wav", clean)
    save("mean.wav", take.mean(axis=1))
    turns = np.vstack([heard(clean[:24000], RING_M, 65), heard(other[:24000], RING_M, 185)])
    save("turns.wav", turns + hiss(turns.shape, -35))
    save("alone.wav", alone := heard(clean, UNEVEN_M, 40) + hiss((len(clean), 5), -40))
    save("faulty.wav", alone * [1, 1, 0, 1, -1])

    short = hiss((2000, 6), 0)
    save("short.wav", short[:, :5])
    save("six.flac", short, 16000, "PCM_24")
    for number in range(5):
        save(f"mic{number + 1}.wav", short[:, number], subtype="PCM_16")
    Path("short.raw").write_bytes((1000 * short[:, :5]).astype("<i2").tobytes())
    Path("cut.wav").write_bytes(Path("short.wav").read_bytes()[:-1003])
    save("nan.wav", np.where(np.arange(2000)[:, None] == 700, np.nan, short[:, :5]))
    save("dead.wav", short[:, :5] * [1, 1, 0, 1, 1])
    save("wide.wav", short[:3, :5])

    rows = ["file,azimuth_deg"]
    for azimuth_deg in range(0, 360, 10):
        impulses = heard(np.eye(1, 64, 24)[0], RING_M, azimuth_deg)
        soundfile.write(f"ir{azimuth_deg}.wav", 0.5 * impulses, 8000, "FLOAT")
        rows.append(f"ir{azimuth_deg}.wav,{azimuth_deg}")
    Path("responses.csv").write_text("\n".join(rows))
