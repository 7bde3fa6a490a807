"""`firbeam enhance`, on files and folders."""

import os
import shutil
import signal
import subprocess
import sys
import time
from io import FileIO
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile as sf
from corpora import RATE, contents, mean_of_mics, outputs, put, table, take
from support import LOOPBACK
from takes import UNEVEN_M, hiss

from firbeam import Array, FirbeamError, FirbeamWarning, InputError, enhance
from firbeam.core.files.output import whole_file
from firbeam.core.workers import Pool
from firbeam.runtime import enhance_files
from firbeam.runtime.enhancing import enhancer

pytestmark = pytest.mark.filterwarnings("error::firbeam.FirbeamWarning")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch):
    """Average the mics, in this process. It returns how many recordings it worked on."""
    count = 0

    def enhanced(*arguments):
        nonlocal count
        count += 1
        return mean_of_mics(*arguments)

    def run(inputs="in", folder="out", **options):
        before = count
        enhance_files(inputs, folder, **options)
        return count - before

    monkeypatch.setattr(enhancer, "enhanced", enhanced)
    monkeypatch.setattr(Pool, "each", lambda _, work, jobs: ((job, work(job)) for job in jobs))
    return run


def corpus(*names):
    return [put(f"in/{name}", take(seed)) for seed, name in enumerate(names)]


def put_each_mic(pattern, mics, first=1):
    for number, mic in enumerate(mics.T, first):
        put(pattern.format(number), mic)
    return mics


def assert_holds(path, mics):
    np.testing.assert_allclose(sf.read(path)[0], mics.mean(axis=1), atol=1e-6)


def test_the_command_does_the_rest_and_names_what_was_bad(firbeam):
    good, _ = corpus("day/good.wav", "other.flac")
    put("in/mono.wav", good[:, 0])
    put("in/short.wav", good[:4000])
    put("in/hiss.wav", hiss(good.shape, -40))
    Path("in/broken.wav").write_text("not audio")
    printed = firbeam("enhance", "in", "-o", "out", "--workers", 1, status=2).stderr
    assert outputs() == ["day/good.wav", "other.wav"]
    np.testing.assert_array_equal(sf.read("out/day/good.wav")[0], enhance(good, RATE))
    rows = {Path(row["input"]).stem: row for row in table()}
    causes = {"mono": "one channel", "short": "0.5 s", "hiss": "speech", "broken": "Cannot read"}
    for name, cause in causes.items():
        assert rows[name]["status"] == "failed"
        assert cause in rows[name]["message"]
        assert rows[name]["message"].count(f"{name}.wav") == 1
        assert rows[name]["message"] in printed
    assert "--raw" not in printed
    assert "4 of 6 recordings failed" in printed


def test_the_table_says_what_was_left_out(run):
    mics = put_each_mic("in/a.CH{}.wav", take() * [1, 1, 0, 1], first=0)
    with pytest.warns(FirbeamWarning, match=r"channel 3 \(silent\)\. Not used: a\.CH2\.wav"):
        run()
    assert_holds("out/a.wav", mics[:, [0, 1, 3]])
    [row] = table()
    assert list(row.values())[:-1] == [
        *("in/a.CH0.wav to a.CH3.wav", "a.wav", "done", "1.5", "8000", "1 2 4"),
        *("channel 3 (silent)", "0.0"),
    ]


@pytest.mark.parametrize(
    ("pattern", "output"),
    [
        ("F01_22G.BUS.CH{}.wav", "F01_22G.BUS.wav"),
        ("day 1/take_ch{:02}.FLAC", "day 1/take.wav"),
        ("take - Channel {}.wav", "take.wav"),
        ("two\nlines –\xa0mic\xa0{}.wav", "two\nlines.wav"),
        ("ZOOM0001_Tr{}.WAV", "ZOOM0001.wav"),
        ("ES2002a.Array1-{:02}.wav", "ES2002a.Array1.wav"),
        ("day/take/mic{}.wav", "day/take.wav"),
        ("ch{}.wav", "in.wav"),
    ],
)
def test_a_file_for_each_mic_is_one_recording_in_the_order_of_their_numbers(run, pattern, output):
    mics = put_each_mic(f"in/{pattern}", take(positions_m=Array.line(11, 0.02).positions_m))
    run(channels="2,3")
    assert outputs() == [output]
    assert_holds(f"out/{output}", mics[:, 1:3])


def test_multichannel_files_with_such_names_stay_apart(run):
    corpus("a_mic1.wav", "a_mic2.wav", "speech1.wav")
    run()
    assert outputs() == ["a_mic1.wav", "a_mic2.wav", "speech1.wav"]


def test_a_missing_mic_is_named(run):
    put_each_mic("in/a.CH{}.wav", take())
    Path("in/a.CH3.wav").unlink()
    with pytest.warns(FirbeamWarning, match="no file for mic 3"):
        run()


def test_folders_as_people_keep_them(run):
    names = ['a, "b".wav', "été/日本語.WAV", "v1.2/-x [1].flac", "a.b.c.aiff", f"{'n' * 251}.wav"]
    corpus(*names, ".trash/old.wav", "__MACOSX/._a.wav")
    put("elsewhere/far.wav", take())
    Path("in/link").symlink_to("../elsewhere")
    Path("in/été/circle").symlink_to("..")
    Path("in/notes.txt").write_text("Monday")
    assert run(["in", "in/../in/a.b.c.aiff"]) == 6
    expected = sorted([f"{name.rpartition('.')[0]}.wav" for name in names] + ["link/far.wav"])
    assert sorted(outputs()) == sorted(row["output"] for row in table()) == expected
    assert run() == 0


def test_a_rerun_redoes_only_what_changed(run):
    corpus("a.wav", "b.wav", "c.wav")
    put_each_mic("in/d.CH{}.wav", take())
    assert run() == 4
    first = contents("out")
    assert (run(), run("in/a.wav"), run(Path("in").absolute())) == (0, 0, 0)
    assert contents("out") == first

    Path("out/a.wav").unlink()
    Path("out/b.wav").write_bytes(first["b.wav"][:999])
    assert run() == 2
    assert all(contents("out")[name] == first[name] for name in (*outputs(), "enhance.csv"))

    changed = put("in/c.wav", take(9))
    os.utime("in/c.wav", (0, 0))
    Path("in/d.CH4.wav").unlink()
    assert run() == 2
    assert_holds("out/c.wav", changed)
    Path("in").rename("moved")
    assert run("moved") == 0


def test_a_rerun_with_other_options_redoes_all(run):
    corpus("a.wav")
    options = {}
    for change in [
        {},
        {"array": Array(UNEVEN_M[:4])},
        {"array": Array(UNEVEN_M[1:])},
        {"look_deg": 0},
        {"channels": "4-1"},
        {"output_rate_hz": 16000},
        {"encoding": "s16"},
    ]:
        options |= change
        assert (run(**options), run(**options)) == (1, 0)
    assert (sf.info("out/a.wav").subtype, sf.info("out/a.wav").frames) == ("PCM_16", 24000)


def test_an_interrupted_run_leaves_a_true_table_and_resumes(run):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    corpus("a.wav", "b.wav", "c.wav")
    run(channels="1,2")
    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt)
    assert [row["status"] for row in table()] == ["done", "waiting", "waiting"]
    with Path("out/.enhance.jsonl").open("a") as journal:
        journal.write('["cut sh')
    abandoned = [whole_file(f"out/{name}") for name in ("b.wav", "not ours.wav")]
    ours, theirs = (each.__enter__() for each in abandoned)
    assert (run(), run()) == (2, 0)
    assert (ours.exists(), theirs.exists()) == (False, True)


def test_progress_runs_from_nothing_to_all(run):
    corpus("a.wav", "b.wav")
    put("long/a.wav", np.tile(take(seconds=10), (8, 1)))
    for folder in ("in", "long"):
        shares = []
        run(folder, f"{folder}-out", progress=lambda done, of, to=shares: to.append(done / of))
        assert shares == sorted(set(shares))
        assert (shares[0], shares[-1], len(shares) > 2) == (0, 1, True)


def test_integer_outputs_are_never_clipped(run):
    mics = put("in/a.wav", 20 * take())
    with pytest.warns(FirbeamWarning, match="cannot clip"):
        run(encoding="s16")
    gain = 0.99 / np.abs(mics.mean(axis=1)).max()
    np.testing.assert_allclose(sf.read("out/a.wav")[0], gain * mics.mean(axis=1), atol=2**-15)
    assert float(table()[0]["gain_db"]) == pytest.approx(20 * np.log10(gain), abs=0.01)


def test_a_failure_midway_writes_nothing_and_stops_nothing(run, monkeypatch):
    def enhanced(blocks, *_):
        yield from mean_of_mics(blocks := list(blocks), RATE)
        if blocks[0].shape[1] == 3:
            raise MemoryError

    put("in/a.wav", take()[:, :3])
    put("in/b.wav", take()[:, :2])
    monkeypatch.setattr(enhancer, "enhanced", enhanced)
    with pytest.raises(InputError, match=r"in/a\.wav: .*MemoryError"):
        run()
    assert outputs() == ["b.wav"]


def test_a_recording_whose_worker_died_is_named(run, monkeypatch):
    def each(_, work, jobs):
        return ((job, None if job.output.stem == "a" else work(job)) for job in jobs)

    corpus("a.wav", "b.wav")
    monkeypatch.setattr(Pool, "each", each)
    with pytest.raises(InputError, match=r"in/a\.wav: Its worker died"):
        run()
    assert outputs() == ["b.wav"]


def test_a_full_disk_stops_the_run(run, monkeypatch):
    corpus("a.wav", "b.wav")
    monkeypatch.setattr("tempfile.TemporaryFile", lambda dir: FileIO("/dev/full", "r+"))
    with pytest.raises(FirbeamError, match="free space") as raised:
        run()
    assert (raised.value.exit_status, outputs()) == (1, [])


@pytest.mark.parametrize(
    "names", [("a.wav", "a.flac"), ("a.wav", "A.wav"), ("é.wav", "e\u0301.wav")], ids=ascii
)
def test_two_inputs_for_one_output_are_both_refused(run, names):
    corpus(*names, "b.wav")
    with pytest.raises(InputError, match=r"(?s)2 of 3 .* would both be written"):
        run()
    assert outputs() == ["b.wav"]


def test_an_output_of_another_recording_is_kept(run):
    monday, _ = corpus("monday/a.wav", "tuesday/a.wav")
    with pytest.raises(InputError, match="would both be written"):
        run(["in/monday", "in/tuesday"])
    run("in/monday")
    with pytest.raises(InputError, match=r"made from another recording, .*monday"):
        run("in/tuesday")
    assert_holds("out/a.wav", monday)


@pytest.mark.parametrize(
    ("inputs", "folder", "message"),
    [
        ("in", "in", "inside the input"),
        ("in", "in/new/out", "inside the input"),
        ("in", "link/out", "inside the input"),
        (".", "out", "inside the input"),
        ("in/a.wav", "in", "among the inputs"),
        ("in/a.wav", "link", "among the inputs"),
        ("in/in", "in", "among the inputs"),
        ("in/a.wav", "in/in/in", "itself a recording"),
        ("in", "out.wav", "is a folder"),
        ("in", "notes.txt", "not a folder"),
        ("empty", "out", "no audio in empty"),
        ("missing.wav", "out", "Cannot read missing.wav"),
    ],
)
def test_bad_places_are_refused_and_no_recording_is_touched(run, inputs, folder, message):
    corpus("a.wav", "in/in/a.wav")
    Path("link").symlink_to("in")
    Path("empty").mkdir()
    Path("notes.txt").touch()
    before = contents("in")
    with pytest.raises(InputError, match=message):
        run(inputs, folder)
    assert contents("in") == before


def test_an_empty_folder_among_others_is_named(run):
    corpus("a.wav")
    Path("empty").mkdir()
    with pytest.raises(InputError, match="no audio in empty"):
        run(["empty", "in"])
    assert outputs() == ["a.wav"]


@pytest.mark.slow
def test_cores_and_a_cluster_give_the_same_bytes():
    from distributed import LocalCluster

    with LocalCluster(**LOOPBACK, n_workers=2, threads_per_worker=2) as cluster:
        Path("here").mkdir()
        os.chdir("here")  # where its workers are not
        corpus(*(f"{n % 2}/{n}.wav" for n in range(8)))
        put("in/dead.wav", take() * [1, 0, 1, 1])
        for folder, options in (
            ("cores", {"workers": 2}),
            ("cluster", {"scheduler": cluster.scheduler_address}),
        ):
            with pytest.warns(FirbeamWarning, match=r"in/dead\.wav: channel 2"):
                enhance_files("in", folder, **options)
        assert len(cluster.scheduler.task_prefixes) > 0
    assert len(outputs("cores")) == 9
    assert contents("cores") == contents("cluster")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["killed", "Ctrl-C"])
def test_a_run_that_is_ended_midway_resumes(firbeam, number):
    put("one.wav", take())
    Path("in").mkdir()
    for name in range(12):
        shutil.copy("one.wav", f"in/{name}.wav")
    journal, words = Path("out/.enhance.jsonl"), ["enhance", "in", "-o", "out", "--workers", "2"]
    command = [Path(sys.executable).with_name("firbeam"), *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not (journal.exists() and journal.read_text().count("\n") >= 2):
            assert process.poll() is None
            time.sleep(0.01)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        printed = process.communicate(timeout=60)[1]  # which ends when the workers do
    assert "Traceback" not in printed
    assert len(family) >= 2
    done = journal.read_text().count("\n")
    assert done < 12
    assert f"12 recordings, {done} of them in an earlier run" in firbeam(*words).stderr
    assert len(outputs()) == 12
    assert len({contents("out")[name] for name in outputs()}) == 1
    np.testing.assert_array_equal(sf.read("out/0.wav")[0], enhance("one.wav"))
