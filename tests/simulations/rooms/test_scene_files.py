import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firbeam.core import InputError
from firbeam.simulations import Scene, Source
from firbeam.simulations.rooms.arrangement import arranged, shoeboxes

TEXT = """\
# A café
size_m = [7, 5.5, 3]
rt60_s = 0.4
max_order = 12
array_m = [3, 2, 1.2]
seed = 3

[target]
file = "talker.wav"
azimuth_deg = 70

[[interferer]]
azimuth_deg = 150
distance_m = 2
level_db = -3

[mismatch]
gain_db = 0.5
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenes") / "scene.toml"

    def load(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Scene.load(path)

    return load


def test_a_file_equals_the_scene_in_code_with_audio_beside_it(tmp_path):
    (tmp_path / "scene.toml").write_text(TEXT, encoding="utf-8")
    assert Scene.load(tmp_path / "scene.toml") == Scene(
        size_m=(7, 5.5, 3),
        rt60_s=0.4,
        max_order=12,
        array_m=(3, 2, 1.2),
        seed=3,
        target=Source(file=tmp_path / "talker.wav", azimuth_deg=70),
        interferer=[Source(azimuth_deg=150, distance_m=2, level_db=-3)],
        mismatch={"gain_db": 0.5},
    )


SAVED_AS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "code page": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "upper case": re.sub(r"(?m)^\[*\w+", lambda name: name[0].upper(), TEXT),
    "whole floats": TEXT.replace("= 12", "= 12.0").replace("seed = 3", "seed = 3.0"),
    "single brackets": TEXT.replace("[[interferer]]", "[interferer]"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(load, form):
    assert load(SAVED_AS[form]) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rt60_s", "rt60", "Did you mean 'rt60_s'"),
        ("azimuth_deg = 150", "azimut = 150", r"interferer\[1\].*'azimuth_deg'"),
        ("[7, 5.5, 3]", "[7, 5.5]", "size_m: should be three numbers"),
        ("[7, 5.5, 3]", "[7000, 5500, 3000]", "size_m.*100"),
        ("0.4", "400", "rt60_s"),
        ('"talker.wav"', "7", "target.file: should be a file's name"),
        ('"talker.wav"', r'"clips\talker.wav"', "forward slashes"),
        ("file =", "response =", "Remove its angles"),
    ],
)
def test_mistakes_are_named(load, old, new, cause):
    with pytest.raises(InputError, match=f"scene.toml.*{cause}"):
        load(TEXT.replace(old, new))


TOKENS = re.findall(r'"[^"]*"|[\w.-]+|\s+|.', TEXT)
ODD = ["", "nan", "-inf", "1e308", "1e-320", "0", "-1", "true", '""', "[]", "{}", "[[1]]", "9" * 30]
ODD += ["2020-01-01", r'"\u0000"', "channels", "response"]


@settings(max_examples=400)
@given(
    st.dictionaries(
        st.sampled_from([n for n, token in enumerate(TOKENS) if token.strip(" \n=[],")]),
        st.sampled_from(ODD + TOKENS),
        max_size=2,
    )
)
def test_a_mutated_scene_is_laid_out_or_raises_our_error(load, steered, changes):
    text = "".join(changes.get(n, token) for n, token in enumerate(TOKENS))
    try:
        boxes = shoeboxes(arranged(load(text), steered), steered, np.zeros((7, 3)))
    except InputError:
        return
    assert all(0 < box.absorption <= 1 and box.max_order <= 150 for box in boxes)
