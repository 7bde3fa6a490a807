"""Make each open, write, link and rename of a command go wrong in turn, and look at what is left.

`python tests/helpers/injected_faults.py [NAME...]` does so for every command that writes. It needs
Linux and a C compiler. The faults come from below the C library, so libsndfile meets them too.
"""

import ctypes
import mmap
import os
import shutil
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from itertools import count
from pathlib import Path
from typing import NamedTuple

FAULTS = ["SIGKILL", "SIGTERM", "full disk", "refusal"]  # as faults.c numbers them
OUT = Path("out")
FOLLOW = "--follow --track out/track.csv --events out/events.jsonl"
STEER = "design --array respeaker-4mic --look-deg 0 --steer 0,120,240 --baseline"
LIVE = "--input micarray --seconds 0.4 --record out/beam.wav --record-raw out/mics.wav"


class Case(NamedTuple):
    """`old` writes the files that `new` replaces. With no `old`, they are made up."""

    new: str
    old: str = ""
    promise: str = "together"  # or "each" file by itself, or a "take" that may be cut short

    @property
    def writes_last(self):
        """Then the work is done once, and each trial is forked as it starts to write."""
        return not self.new.startswith(("process", "live", "enhance"))


CASES = {
    "design": Case("design --array respeaker-4mic --look-deg 9 --baseline delay-and-sum -o out/a"),
    "bank": Case(f"{STEER} delay-and-sum -o out"),
    "report": Case("report four.json -o out/report.html"),
    "report-bank": Case("report bank -o out/report.png"),
    "process": Case(f"process bank mix.wav -o out/beam.wav {FOLLOW}"),
    "process-flac": Case("process four.json mix.wav -o out/beam.flac"),
    "pipe": Case("process bank - -o out/beam.wav --follow --track out/track.csv", promise="take"),
    "pipe-flac": Case("process four.json - -o out/beam.flac", promise="take"),
    "live": Case(f"live bank {LIVE} {FOLLOW}", promise="take"),
    "enhance": Case("enhance mix.wav -o out", "enhance mix.wav -o out --encoding s16", "each"),
    **{
        to: Case(f"export four.json --to {to} -o out/a.x", f"export five.json --to {to} -o out/a.x")
        for to in "wav csv txt minidsp npy c brutefir camilladsp pipewire".split()  # noqa: SIM905
    },
    "mat": Case("export four.json --to mat -o out/a.mat"),
    "c-chain": Case(
        "export four.json --to c-chain -o out", "export four.json --to c-chain --agc -o out"
    ),
    "ladspa": Case("export four.json --to ladspa -o out", "export five.json --to ladspa -o out"),
    "far-field": Case("simulate far-field four.json -o out/a.png"),
    "mismatch": Case("simulate mismatch four.json --trials 20 --workers 1 -o out/a.png"),
    "room": Case("simulate room four.json --rt60 0.2 --workers 1 -o out"),
    "paper": Case("paper --example 1 -o out"),
    "demo": Case("demo -o out"),
}


def make_inputs():
    import numpy as np
    from support import lopsided
    from takes import heard
    from virtual_devices import alsa_files

    import firbeam

    spec = firbeam.Spec(taps=16, array={"preset": "respeaker-4mic"}, beam={"look_deg": 0})
    bank = firbeam.design_bank(spec, [0, 120, 240], baseline="delay-and-sum")
    firbeam.core.save_bank(bank, "bank")
    bank[1].save("four.json")
    lopsided(5, rate=16000).save("five.json")
    rate = spec.sample_rate_hz
    bursts = np.random.default_rng(0).normal(0, 0.05, 2 * rate) * (
        np.arange(2 * rate) % 6000 > 2000
    )
    mix = heard(bursts, bank[0].positions_m, 120, rate=rate)
    mix += np.random.default_rng(1).normal(0, 1e-3, mix.shape)
    firbeam.write_audio("mix.wav", mix, rate)
    os.environ.update(alsa_files(Path.cwd(), mix))


def files():
    found = (path for path in OUT.rglob("*") if path.is_file())
    return {str(path.relative_to(OUT)): path.read_bytes() for path in found}


def restore(contents):
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir()
    for name, content in contents.items():
        (OUT / name).write_bytes(content)


def run(command):
    """Become the command, and never return."""
    from firbeam.cli.main import main

    if " - " in command:
        recorder = subprocess.Popen(["cat", "mix.wav"], stdout=subprocess.PIPE)
        os.dup2(recorder.stdout.fileno(), 0)
    sys.stdout, sys.stderr = (os.fdopen(number, "w", 1) for number in (1, 2))  # now a pipe
    sys.argv, status = ["firbeam", *command.split()], 0
    try:
        main()
    except SystemExit as ending:
        status = ending.code or 0
    except BaseException:
        traceback.print_exc()
        status = 70
    sys.stdout.flush()
    os._exit(status)


def forked():
    """None in the child. In the parent, its status and what it printed, once it has ended."""
    source, sink = os.pipe()
    if not (child := os.fork()):
        os.dup2(sink, 1)
        os.dup2(sink, 2)
        return None
    os.close(sink)
    with os.fdopen(source, errors="replace") as pipe:
        printed = pipe.read()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), printed


def is_start_of(name, part, whole):
    """Whether it is a sound file with some audio, or whole lines, and the other goes on from it."""
    import firbeam

    if not name.endswith((".wav", ".flac")):
        lines = part.splitlines(keepends=True)
        if name == "events.jsonl" and lines and b'"silence"' in lines[-1]:  # which the end brings
            lines.pop()
        return lines == whole.splitlines(keepends=True)[: len(lines)]
    Path("whole").write_bytes(whole)
    try:
        start, audio = (firbeam.read_audio(path)[0] for path in (OUT / name, "whole"))
    except firbeam.InputError:
        return False
    return len(start) <= len(audio) and abs(start - audio[: len(start)]).max() < 1e-5


def without_hints(contents):
    """A FLAC file is whole without its frames' sizes and its MD5 sum, which are optional."""
    return {
        name: data[:12] + data[18:26] + data[42:] if name.endswith(".flac") else data
        for name, data in contents.items()
    }


def verdict(case, fault, old, new, status, printed):
    found = files()
    hidden = [name for name in found if name.startswith(".firbeam-")]
    found = {name: content for name, content in found.items() if name not in hidden}
    if "Traceback" in printed or (status == 1 and "Error" not in printed):
        return "FAILED: no clear message"
    if fault != "SIGKILL" and any(name not in printed for name in hidden):
        return "FAILED: scratch files are left"
    if without_hints(found) == without_hints(new):
        return "new"
    if status == 0 and not (fault == "SIGTERM" and case.new.startswith("live")):
        return "FAILED: it claims success"
    if found == old:
        return "old"
    if case.promise == "each":  # its table and journal say how far it got
        is_whole = found["mix.wav"] in (old["mix.wav"], new["mix.wav"])
        return "each whole" if is_whole and found["enhance.csv"][-1:] == b"\n" else "FAILED: cut"
    is_take = case.promise == "take" and found.keys() >= new.keys() - {"track.csv"}
    if is_take and all(is_start_of(name, found[name], new[name]) for name in found):
        return "the take so far"
    return "FAILED: a mixture"


def trials(name, old, report):
    """Returns only in each child, which is to go on with the command."""
    case, tally, shared = CASES[name], Counter(), mmap.mmap(-1, 4)
    has_struck = ctypes.c_int.from_buffer(shared)
    restore(old)
    if not (ended := forked()):
        return
    assert ended[0] == 0, ended[1]
    new = files()
    old = old or dict.fromkeys(new, b"an old file")
    for number, fault in enumerate(FAULTS):
        for step in count():
            restore(old)
            has_struck.value = 0
            if not (ended := forked()):
                trials.keep_alive = has_struck
                ctypes.CDLL(None).arm(number, step, ctypes.byref(has_struck))
                return
            if not has_struck.value:
                break
            tally[result := verdict(case, fault, old, new, *ended)] += 1
            if result.startswith("FAILED"):
                os.write(report, f"{name}, {fault} at {step}: {result}\n{ended[1]}\n".encode())
    os.write(report, f"{name}: {tally.total()} faults: {dict(tally)}\n".encode())
    os._exit(not tally or any(result.startswith("FAILED") for result in tally))


def try_case(name):
    case, report, waiting = CASES[name], os.dup(1), [True]
    restore({})
    if case.old:
        status, printed = forked() or run(case.old)
        assert status == 0, printed
    old = files()

    def at_first_write(event, arguments):
        if event == "open" and ".firbeam-" in str(arguments[0]) and waiting:
            waiting.clear()
            trials(name, old, report)

    if not (ended := forked()):
        if case.writes_last:
            sys.addaudithook(at_first_write)
        else:
            trials(name, old, report)
        run(case.new)
    if ended[0]:
        print(ended[1], flush=True)
    return ended[0] == 0


def main(names):
    if not hasattr(ctypes.CDLL(None), "arm"):  # start again, with the faults preloaded
        with tempfile.TemporaryDirectory() as folder:
            here, library = Path(__file__).resolve(), f"{folder}/faults.so"
            source = here.with_name("c") / "faults.c"
            subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
            preloaded = os.environ | {"LD_PRELOAD": library}
            return subprocess.call([sys.executable, here, *names], cwd=folder, env=preloaded)
    import warm_imports  # noqa: F401

    warnings.simplefilter("ignore")
    make_inputs()
    return sum(not try_case(name) for name in names)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(CASES)))
