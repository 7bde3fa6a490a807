import json
import re
from html.parser import HTMLParser

import pytest
from support import lopsided, slow
from takes import hiss
from typer.main import get_command

from firbeam import Array, Spec, design_bank, write_audio
from firbeam.cli.main import app
from firbeam.core import Beamformer, save_bank
from firbeam.design.preset_specs import preset_file

FIGURES = {
    "ripple_db",
    "passband_level_db",
    "attenuation_db",
    "min_wng_db",
    "delay_samples",
    "delay_deviation_samples",
    "directivity_db",
    "peak_gain_db",
    "peak_noise_gain_db",
}


@pytest.fixture
def speech(designed, tmp_path):
    designed("speech").save(tmp_path / "speech.json")
    return "speech.json"


def test_a_printed_preset_designs_and_reports(firbeam, tmp_path):
    assert "minidsp-uma8" in firbeam("spec").stdout
    (tmp_path / "mine.toml").write_text(firbeam("spec", "paper-4").stdout)
    made = json.loads(firbeam("design", "mine.toml", "-o", "mine.json", "--json").stdout)
    reported = json.loads(firbeam("report", "mine.json", "--json").stdout)
    assert made.pop("headroom")["ripple_gap_db"] < 0.005
    assert made.pop("comparison")["directivity_db"] == made["directivity_db"]
    assert made == reported == json.loads((tmp_path / "mine.json").read_text())["figures"]
    assert reported.keys() >= FIGURES
    assert reported["ripple_db"] == pytest.approx(0.977, abs=0.002)


def test_a_baseline_is_saved_with_its_misses_named(firbeam, tmp_path):
    table = firbeam("design", "speech", "-o", "d.json", "--baseline", "delay-and-sum").stdout
    assert re.search(r"Ripple .* NO, by 2\.\d", table)
    assert re.search(r"White noise gain .* yes", table)
    assert Beamformer.load(tmp_path / "d.json").baseline == "delay-and-sum"


def test_an_impossible_spec_exits_3_and_leaves_the_old_design(firbeam, tmp_path):
    text = preset_file("speech").read_text().replace("[1500, 3400]", "[300, 3400]")
    (tmp_path / "s.toml").write_text(text)
    (tmp_path / "d.json").write_text("old")
    result = firbeam("design", "s.toml", "-o", "d.json", status=3)
    assert result.stderr.index("At 300 Hz") < result.stderr.index("Start stopband 1 at")
    assert (result.stdout, (tmp_path / "d.json").read_text()) == ("", "old")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("design spech -o d.json", "Did you mean 'speech'?"),
        ("design gone.toml -o d.json", "Cannot read gone.toml"),
        ("design s.toml -o ./s.toml", "is also an input"),
        ("design s.toml -o mics.csv", "is also an input"),
        ("design s.toml -o no/d.json", "there is no folder"),
        ("design speech -o s.toml", "named like a spec"),
        ("design speech -o -", "cannot go to a pipe"),
        ("report s.toml", "is a spec"),
        ("report bare.json --spec circular", "differ in their mic positions"),
        ("report bare.json --spec paper-1", "differ in their speed of sound"),
        ("report bare.json", "Give one with --spec"),
        ("report bare.json --spec large", "is for 16 mics"),
        ("report bare.json --spec s.toml -o r.docx", "End its name in .html"),
        ("report bare.json --spec s.toml --audio", "-o FILE.html"),
        ("paper --example 8", "Choose from 1 to 7"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_changes_nothing(arguments, message, firbeam, tmp_path):
    spec = re.sub(
        r"mics = 7.*\nspacing_m = 0.04", 'file = "mics.csv"', preset_file("speech").read_text()
    )
    (tmp_path / "s.toml").write_text(spec)
    (tmp_path / "mics.csv").write_text("\n".join(str(n / 25) for n in range(-3, 4)))
    lopsided().save(tmp_path / "bare.json")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    [line] = firbeam(*arguments.split(), status=2).stderr.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "start"), [("r.PNG", b"\x89PNG"), slow("r.svg", b"<?xml"), slow("r.pdf", b"%PDF")]
)
def test_a_report_is_drawn_in_the_format_of_its_name(name, start, designed, tmp_path):
    from firbeam.cli import save_report

    save_report(designed("tolerant"), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.slow
def test_the_page_is_self_contained_and_names_stay_text(speech, firbeam, tmp_path):
    name = "<script>&.html"
    firbeam("report", speech, "-o", name, "--mismatch", "--audio")
    tags, page = [], (tmp_path / name).read_text(encoding="utf-8")
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    sources = [(tag, keys["src"][:5]) for tag, keys in tags if {"src", "href"} & keys.keys()]
    assert sources == [("img", "data:")] * 11 + [("audio", "data:")] * 2
    assert "script" not in dict(tags)
    assert all(text in page for text in ("Meets every limit", "Delay-and-sum", "95% have", "STOI"))


@pytest.mark.slow
def test_paper_prints_and_draws_one_example(firbeam, tmp_path):
    [first, second] = json.loads(firbeam("paper", "--example", 4, "--json").stdout)["results"]
    assert (first["design"], first["published"]["ripple_db"]) == ("V1-B", 0.977)
    assert second["ripple_db"] < 1
    assert "not feasible" in firbeam("paper", "--example", 4, "-o", "figures").stdout
    assert (tmp_path / "figures/example-4.png").stat().st_size > 50_000


def all_commands(command):
    yield command
    for child in getattr(command, "commands", {}).values():
        yield from all_commands(child)


def test_every_help_has_an_example():
    commands = list(all_commands(get_command(app)))
    assert len(commands) == 17
    assert [each.name for each in commands if "firbeam " not in (each.epilog or "")] == []


@pytest.mark.parametrize(("line", "expected"), [("des", "design"), ("spec spe", "speech")])
def test_shell_completion(line, expected, firbeam):
    words = f"firbeam {line}"
    shell = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    result = firbeam(env=shell | {"_FIRBEAM_COMPLETE": "complete_bash"}, fresh=True)
    assert result.stdout.split() == [expected]


def test_process_says_what_it_did_and_which_beam_is_where(firbeam, tmp_path):
    array = Array.circle(4, 0.03)
    save_bank(
        design_bank(Spec(array=array, beam={}), [200, 40], baseline="delay-and-sum"),
        tmp_path / "bank",
    )
    write_audio(tmp_path / "take.wav", hiss((8000, 4), -20), 16_000)
    said = firbeam("process", "bank", "take.wav", "-o", "all.wav", "--align").stderr
    assert "all.wav: 0.5 s from 4 mics through 2 beams, aligned." in said
    assert "each channel: 1 at 40°, 2 at 200°." in said
    said = firbeam("process", "bank", "take.wav", "-o", "one.wav", "--follow").stderr
    assert "2 beams + follow" in said
    assert "each channel" not in said
