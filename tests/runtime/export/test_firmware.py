"""An exported C chain must give what `firbeam process` gives, in the sizes that it states."""

import hashlib
import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from c_stages import error_db
from cortex_m7 import GCC, sizes
from exported_chains import EVERY_STAGE, RATE, STRICT, bank, processed, take
from hosts import AWKWARD, shell
from support import require

from firbeam.runtime import Chain, export
from firbeam.runtime.export import costs

pytestmark = pytest.mark.interop

HOST = ["gcc", "-std=c99", "-O2"]
SAME_DB = -80  # it is the same C, so only the rounding may differ
CHAINS = {
    "plain": {},
    "followed": {"follow": True, "post_filter_db": 14, "gain_db": -3},
    "dereverberated": {"dereverb": True, "echo": True, "echo_tail_ms": 200},
    "whole": {"echo": True, "events": True, **EVERY_STAGE},
}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A function that gives the objects of an export. The library's are compiled only once."""
    cache = tmp_path_factory.mktemp("objects")

    def one(compiler, source):
        is_own = source.name in ("tables.c", "example.c")
        key = hashlib.sha256(compiler[0].encode() + source.read_bytes()).hexdigest()
        target = source.with_suffix(".o") if is_own else cache / f"{key}.o"
        if is_own or not target.exists():
            subprocess.run([*compiler, *STRICT.split(), "-c", source, "-o", target], check=True)
        return target

    def objects(compiler, folder="chain"):
        require(shutil.which(compiler[0]), compiler[0])
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(lambda source: one(compiler, source), Path(folder).glob("*.c")))

    return objects


def run(command, audio):
    audio.tofile("input.f32")
    with Path("input.f32").open("rb") as source:
        ran = subprocess.run(command, stdin=source, capture_output=True, check=True)
    return np.frombuffer(ran.stdout, np.float32), ran.stderr.decode()


def example(compiled, audio):
    subprocess.run([*HOST, *compiled(HOST), "-lm", "-o", "example"], check=True)
    return run("./example", audio)


def input_and_output(options, frames=None):
    audio, options = take()[:frames], {k: v for k, v in options.items() if k != "events"}
    if options.pop("echo", False):
        return audio, processed(bank(), audio, echo_channels="4", **options).ravel()
    return audio[:, :3], processed(bank(), audio[:, :3], **options).ravel()


def assert_same(heard, expected, limit_db=SAME_DB):
    print(f"error {error_db(heard, expected):.1f} dB")
    assert error_db(heard, expected) < limit_db


@pytest.mark.parametrize("options", CHAINS.values(), ids=CHAINS)
def test_the_example_gives_what_process_gives(compiled, options):
    export(bank(), "chain", to="c-chain", **options)
    audio, expected = input_and_output(options)
    assert_same(example(compiled, audio)[0], expected)


def test_the_printed_command_builds_it_after_a_larger_export():
    export(bank(), AWKWARD, to="c-chain", **CHAINS["whole"])
    shell(export(bank(), AWKWARD, to="c-chain").command)
    audio, expected = input_and_output({})
    assert_same(run(f"./{AWKWARD}/example", audio)[0], expected)


def test_at_a_device_rate_with_stereo_playback(compiled):
    export(bank()[1], "chain", to="c-chain", device_rate_hz=3 * RATE, echo_stereo=True, agc=True)
    audio = np.column_stack([take(), take()[::-1, 3]])
    chain = Chain(bank()[1], sample_rate_hz=3 * RATE, echo=2, agc=True)
    assert_same(example(compiled, audio)[0], chain.process(audio[:, :3], playback=audio[:, 3:]))


def test_the_example_prints_the_events(compiled):
    export(bank(), "chain", to="c-chain", events=True, echo=True)
    chain, audio = Chain(bank(), events=True, echo=1), take()
    chain.process(audio[:, :3], playback=audio[:, 3])
    told = [line.split() for line in example(compiled, audio)[1].splitlines()]
    events = chain.events(end=True)
    assert [words[2] for words in told] == [event.event for event in events]
    assert [float(words[0]) for words in told] == pytest.approx(
        [event.time_s for event in events], abs=1e-3
    )
    assert float(next(w[3] for w in reversed(told) if w[3:])) == pytest.approx(130, abs=15)


def test_without_the_library_the_example_counts_its_own_memory(compiled, monkeypatch):
    monkeypatch.setattr(costs, "library", lambda *headers: None)
    with pytest.warns(match="RAM is unknown"):
        export(bank(), "chain", to="c-chain", **CHAINS["followed"])
    audio, expected = input_and_output(CHAINS["followed"])
    assert_same(example(compiled, audio)[0], expected)


@pytest.mark.parametrize("options", CHAINS.values(), ids=CHAINS)
def test_it_links_for_a_cortex_m7_in_the_sizes_that_it_states(compiled, options):
    cost = export(bank(), "chain", to="c-chain", **options).cost
    objects = compiled(GCC)
    subprocess.run([*GCC, *objects, "--specs=nosys.specs", "-lm", "-o", "whole.elf"], check=True)
    ours = [each for each in objects if each.name != "example.o"]
    alone = ["-nostdlib", "-Wl,--unresolved-symbols=ignore-all,--entry=fb_chain_init"]
    subprocess.run([*GCC, *ours, *alone, "-o", "alone.elf"], check=True)

    (flash, ram), tables = sizes("alone.elf"), sizes("chain/tables.o")[0]
    print(f"flash {flash} for {cost.flash_bytes}, tables {tables} for {cost.table_bytes}")
    assert tables == pytest.approx(cost.table_bytes, abs=64)
    stale = "If the C has changed, run: python tests/helpers/cortex_m7.py"
    assert flash - tables == pytest.approx(cost.code_bytes, rel=0.05), stale
    assert ram == 0  # all state is in the caller's block
    symbols = subprocess.check_output(["arm-none-eabi-nm", "-S", "whole.elf"], text=True)
    [block] = (line.split()[1] for line in symbols.splitlines() if line.endswith(" memory"))
    assert int(block, 16) == cost.ram_bytes


@pytest.mark.parametrize("options", [CHAINS["plain"], CHAINS["whole"]], ids=["plain", "whole"])
def test_the_cortex_m7_code_gives_the_audio_within_its_ram(compiled, options):
    """QEMU runs the very objects, as a larger core would, which can call Linux."""
    require(shutil.which("qemu-arm"), "qemu-user")
    cost = export(bank(), "chain", to="c-chain", **options).cost
    objects = [each for each in compiled(GCC) if each.name != "example.o"]
    main = ["-std=gnu99", "-Ichain", Path(__file__).with_name("emulated.c"), "-nostartfiles"]
    subprocess.run([*GCC, *main, *objects, "-lm", "-o", "firmware.elf"], check=True)
    audio, expected = input_and_output(options, frames=6000)
    *heard, state, stack = run(["qemu-arm", "-cpu", "max", "firmware.elf"], audio)[0]

    libm = sizes("firmware.elf")[0] - cost.flash_bytes
    print(f"state {state:.0f} for {cost.ram_bytes}, stack {stack:.0f}, other flash {libm}")
    assert_same(np.array(heard), expected, -40 if options else -100)
    assert 0.98 * cost.ram_bytes <= state <= cost.ram_bytes
    assert stack <= 8192


def test_a_stage_that_is_not_chosen_costs_nothing(compiled):
    """The linker is not even asked to drop what is unused."""
    ours = {"fb_choice_stage", "fb_post_filter_stage"}
    plain = export(bank(), "plain", to="c-chain").cost
    followed = export(bank(), "chain", to="c-chain", **CHAINS["followed"]).cost
    for folder, stages in (("plain", set()), ("chain", ours)):
        symbols = subprocess.check_output(["arm-none-eabi-nm", *compiled(GCC, folder)], text=True)
        assert set(re.findall(r"fb_\w+_stage\b", symbols)) - {"fb_chain_stage"} == stages
        assert not re.search("echo|adapt|dereverb|talker|level|limiter|speech|fb_live", symbols)
    assert all(less < more for less, more in zip(plain[:5], followed[:5], strict=True))
