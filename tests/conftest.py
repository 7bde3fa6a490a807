import os
import shutil
import signal
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

import pytest
import warm_command
from hypothesis import settings

# The suite runs on two workers; more BLAS threads than cores only slows it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Lines of progress would make stderr depend on how busy the machine is.
os.environ["FIRBEAM_PROGRESS"] = "0"

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

pytest_plugins = ["beam_fixtures", "device_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_configure(config):
    """Test the C as it is now. Without a compiler, its tests skip."""
    if not hasattr(config, "workerinput") and shutil.which("cc"):
        subprocess.run([sys.executable, config.rootpath / "runtime/native/build.py"], check=True)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("FIRBEAM_TEST_DATA")
    if not folder:
        pytest.skip("set FIRBEAM_TEST_DATA to the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def designed():
    """A function from a preset's name to its design, each designed once."""
    from firbeam.design import design, preset

    return cache(lambda name: design(preset(name)))


@pytest.fixture
def firbeam(tmp_path):
    """Run the real command in `tmp_path`, and assert its exit status and that it did not crash.

    `fresh`, or any option of `subprocess.run` but `env`, starts the installed script.
    """

    def run(*arguments, status=0, fresh=False, **options):
        command = [Path(sys.executable).with_name("firbeam"), *map(str, arguments)]
        if warm_command.IS_AVAILABLE and not fresh and options.keys() <= {"env"}:
            result = warm_command.run(command[1:], tmp_path, timeout=240, **options)
        else:
            usual = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 240}
            result = subprocess.run(command, check=False, **usual | options)
        assert "Traceback" not in str(result.stderr), result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [Path(sys.executable).with_name("firbeam"), "demo", "-o", folder]
    subprocess.run(command, check=True, capture_output=True)
    return folder


@pytest.fixture
def after_demo(demo_folder, tmp_path, monkeypatch):
    """Work in a folder that holds what `firbeam demo` leaves, as the examples assume."""
    shutil.copytree(demo_folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
