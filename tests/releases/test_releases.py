"""What was written for a release gives the same results today, but for `intended.toml`."""

import os
import pickle
import shutil
import subprocess
import sys
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pytest
from differences import differences
from history import RELEASES, ROOT, unpack

HERE = Path(__file__).parent
INTENDED = tomllib.loads((HERE / "intended.toml").read_text("utf-8"))["difference"]


def run(code, folder, *arguments):
    paths = os.pathsep.join(map(str, [code, ROOT / "tests" / "helpers"]))
    command = [sys.executable, HERE / "uses.py", *arguments]
    subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": paths}, check=True)


def results(code, release, saved, folder):
    """Of each use, on a copy of what the release saved; and the uses that it brought."""
    run(code, shutil.copytree(saved, folder), release, "results")
    imported, found, brought = pickle.loads((folder / "results").read_bytes())
    assert Path(imported).is_relative_to(code)
    return found, brought


def complaints(then, now, intended):
    """Each difference that is not listed, and each listed one that does not occur."""
    forms = [(use, at) for entry in intended for use in entry["uses"] for at in entry["at"]]
    seen = set()
    for name in then:
        for path, change in differences(then[name], now[name]):
            fits = {
                form for form in forms if fnmatchcase(name, form[0]) and fnmatchcase(path, form[1])
            }
            seen |= fits
            if not fits:
                yield f"{name}: {path or 'its result'}: {change}"
    for entry in intended:
        for use in entry["uses"]:
            if not seen & {(use, at) for at in entry["at"]}:
                yield f"{use}: no longer differs. Take it out of intended.toml."


@pytest.mark.releases
@pytest.mark.parametrize("release", RELEASES)
def test_each_use_means_what_it_meant(release, tmp_path):
    try:
        unpack(release, code := tmp_path / "code")
    except LookupError as error:  # a shallow clone, or an archive
        pytest.skip(str(error))
    (saved := tmp_path / "saved").mkdir()
    run(code, saved, release, "save")
    then, brought = results(code, release, saved, tmp_path / "then")
    now, _ = results(ROOT / "src", release, saved, tmp_path / "now")

    assert not {name: then[name] for name in brought if isinstance(then[name], str)}, "never worked"
    intended = [entry for entry in INTENDED if release in entry["releases"]]
    if found := list(complaints(then, now, intended)):
        pytest.fail("\n".join([f"Against {release}:", *found[:200]]), pytrace=False)


def test_each_intended_difference_has_a_release_and_a_reason():
    for entry in INTENDED:
        assert set(entry["releases"]) <= set(RELEASES)
        assert entry["reason"].strip().endswith(".")


def test_a_change_a_loss_and_a_stale_entry_are_noticed_and_an_addition_is_not():
    then = {"use": {"a": [1.0, "x"], "b": np.zeros(3), "c": None, "d": 0, "e": True, "f": 1}}
    now = {"use": {"a": [1.001, "x"], "b": np.zeros(4), "d": 2, "e": False, "f": 1 + 1e-6, "g": 0}}
    intended = [{"uses": ["u*"], "at": ["d"]}, {"uses": ["use"], "at": ["f"]}]
    found = [line.split(": ")[1] for line in complaints(then, now, intended)]
    assert found[:-1] == ["a.0", "b", "c", "e"]
    assert found[-1].startswith("no longer differs")


def test_a_clone_without_the_release_says_so(tmp_path, monkeypatch):
    monkeypatch.setitem(RELEASES, "0000000", ["core"])
    with pytest.raises(LookupError, match=r"lacks release 0000000.*git fetch --unshallow"):
        unpack("0000000", tmp_path)
