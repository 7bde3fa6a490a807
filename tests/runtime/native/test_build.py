"""The library is built from a checkout, a wheel or an sdist, and is optional in each."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from c_stages import needs_c

from firbeam.runtime.native import build

pytestmark = needs_c

ROOT = Path(__file__).parents[3]
SCRIPT = """if True:
    import logging, numpy as np, firbeam
    from firbeam.design import baseline
    from firbeam.runtime.chain import loop_of
    logging.basicConfig(level=logging.INFO)
    chain = firbeam.Chain(baseline(firbeam.preset("speech"), "delay-and-sum"), post_filter=True)
    out = chain.process(np.random.default_rng(0).normal(size=(4000, 7)))
    print(firbeam.__file__, type(loop_of(chain)).__name__, out.std())
"""


def test_a_library_is_not_found_once_any_source_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "FOLDER", tmp_path)
    monkeypatch.setattr(build, "SOURCES", tmp_path)
    (tmp_path / "a.c").write_text('#include "a.h"\nconst char *a = TEXT;\n')
    for text in ("first words", "second words"):
        (tmp_path / "a.h").write_text(f'#define TEXT "{text}"\n')
        assert build.built() is None
        library = build.build(tmp_path / "objects")
        assert [library] == [build.built()] == list(tmp_path.glob("_library*"))
        assert text.encode() in library.read_bytes()


def python(*arguments, cwd, **variables):
    command, env = [sys.executable, *map(str, arguments)], os.environ | variables
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


@pytest.mark.examples
def test_a_wheel_and_an_sdist_install_and_the_sdist_needs_no_compiler(tmp_path):
    source, unwanted = tmp_path / "source", (".*", "build", "*.egg-info", "_library*")
    shutil.copytree(ROOT, source, symlinks=True, ignore=shutil.ignore_patterns(*unwanted))
    python("-m", "build", "--sdist", "--outdir", tmp_path, source, cwd=tmp_path)
    shutil.rmtree(source)
    [sdist], pip = tmp_path.glob("*.tar.gz"), ("-m", "pip", "--no-cache-dir")
    with tarfile.open(sdist) as archive:
        assert not [name for name in archive.getnames() if name.endswith(".so")]
    python(*pip, "wheel", "--no-deps", sdist, cwd=tmp_path)
    [wheel], levels = tmp_path.glob("*.whl"), []
    for package, loop, notes in ((wheel, "NativeLoop", 0), (sdist, "TracingLoop", 1)):
        site = tmp_path / loop
        python(*pip, "install", "--no-deps", "--target", site, package, cwd=tmp_path, CC="absent")
        result = python("-c", SCRIPT, cwd=tmp_path, PYTHONPATH=str(site))
        *found, level = result.stdout.split()
        assert found == [str(site / "firbeam" / "__init__.py"), loop]
        assert result.stderr.count("C library is not built") == notes
        levels.append(float(level))
    assert levels[0] == pytest.approx(levels[1], rel=1e-4)
