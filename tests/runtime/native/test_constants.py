"""A threshold that is a little off changes no decision in most scenes, so compare them all."""

import re
from collections import ChainMap
from importlib import import_module

import pytest

from firbeam.runtime.native.build import SOURCES

STAGES = "adaptive choice dead_mics following level limiter locator meter onsets reporter speech"
MODELS = {name: [f"runtime.stages.{name}"] for name in STAGES.split()} | {
    "running": ["core.dsp.running"],
    "masks": ["core.dsp.masks"],
    "response": ["core.dsp.talker"],
    "talker": ["core.dsp.talker"],
    "minimum_power": ["core.dsp.minimum_power", "core.dsp.running"],
}
ONLY_IN_C = {"AXES", "DEGREES_A_RADIAN", "MOST_POWER"}


@pytest.mark.parametrize("name", MODELS)
def test_the_constants_are_the_models(name):
    text = "".join(path.read_text("utf-8") for path in SOURCES.glob(f"{name}.[ch]"))
    in_c = dict(re.findall(r"#define (?:FB_)?(\w+) +(\d[\d.e-]*)", text))
    model = ChainMap(*(vars(import_module(f"firbeam.{module}")) for module in MODELS[name]))
    assert in_c.keys() - ONLY_IN_C
    for key in in_c.keys() - ONLY_IN_C:
        assert float(in_c[key]) == model.get(key, model.get(f"_{key}")), key
