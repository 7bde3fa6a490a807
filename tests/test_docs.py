"""The manual's examples run, its links lead somewhere, and it lists the public names."""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from command_reference import PAGE, commands_page

from firbeam.core import Beamformer
from firbeam.design import Spec, design

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(
        rf"^```({language})\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S
    )


def examples(page):
    """All but the lines that install firbeam, which has been done by now."""
    return [each for each in blocks(page, "sh|python") if not each[1].startswith(("make", "pip"))]


def run(language, code, folder):
    command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
    result = subprocess.run(
        command, cwd=folder, env=os.environ | PATH, capture_output=True, text=True
    )
    assert result.returncode == 0, f"{code}\n{result.stderr}"


@pytest.mark.examples
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=name_of)
def test_the_examples_run(page, after_demo, tmp_path):
    for language, code in examples(page):
        run(language, code, tmp_path)


def test_the_sample_spec_and_design_work(tmp_path):
    [(_, spec)], [(_, taps)] = (
        blocks(ROOT / "docs/spec.md", "toml"),
        blocks(ROOT / "docs/files.md", "json"),
    )
    (tmp_path / "spec").write_text(spec)
    (tmp_path / "taps").write_text(taps)
    assert design(Spec.load(tmp_path / "spec")).figures.guaranteed_ripple_db <= 2.5
    assert Beamformer.load(tmp_path / "taps").mics == 2


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "folder", ["core", "design", "measured", "plot", "runtime", "simulations", "cli"]
)
def test_every_public_name_is_listed(folder):
    listed = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    names = importlib.import_module(f"firbeam.{folder}").__all__
    assert [name for name in names if not re.search(rf"`{name}[`(]", listed)] == []


def test_the_reference_of_commands_is_what_their_help_says():
    assert PAGE.read_text("utf-8") == commands_page(), "Run tests/helpers/command_reference.py."
