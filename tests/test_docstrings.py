"""Each public function and class says what it takes and gives, with an example that runs."""

import dataclasses
import doctest
import importlib
import inspect
import re

import numpy as np
import pytest

import firbeam

FOLDERS = "core", "design", "measured", "plot", "runtime", "simulations"
PUBLIC = {
    name: getattr(module, name)
    for module in (importlib.import_module(f"firbeam.{each}") for each in FOLDERS)
    for name in module.__all__
}


def is_exception(value):
    return inspect.isclass(value) and issubclass(value, Exception)


def argument_names(value):
    if hasattr(value, "model_fields"):
        return set(value.model_fields)
    if dataclasses.is_dataclass(value) and value.__dataclass_params__.init:
        return {each.name for each in dataclasses.fields(value)}
    given = inspect.signature(value).parameters.values()
    return {each.name for each in given if each.kind != each.VAR_KEYWORD}


@pytest.mark.parametrize("name", [name for name in PUBLIC if not is_exception(PUBLIC[name])])
def test_it_is_documented_in_numpys_style(name):
    text = inspect.getdoc(value := PUBLIC[name])
    sections = dict(re.findall(r"^(\w+)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text, re.M | re.S))
    entries = sections.get("Parameters", "") + sections.get("Attributes", "")
    listed = {
        word
        for line in re.findall(r"^\w[^:\n]*", entries, re.M)
        for word in re.findall(r"\w+", line)
    }
    assert argument_names(value) <= listed
    assert ">>>" in sections.get("Examples", "")
    if inspect.isfunction(value) and inspect.signature(value).return_annotation not in (
        None,
        "None",
    ):
        assert sections.keys() & {"Returns", "Yields"}


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["firbeam", *PUBLIC])
def test_its_examples_run(name, after_demo):
    value, report = PUBLIC.get(name, firbeam), []
    names = {"firbeam": firbeam, "np": np}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for each in doctest.DocTestFinder(recurse=name in PUBLIC).find(value, name, globs=names):
        runner.run(each, out=report.append)
    assert not runner.failures, "".join(report)
