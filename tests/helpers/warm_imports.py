"""What the fork server of `warm_command.py` imports, once for all commands."""

import gc
import importlib
import sys

MODULES = [
    "firbeam.cli.main",
    "firbeam.design",
    "firbeam.plot.pages.design",
    "firbeam.runtime",
    "firbeam.simulations",
    "matplotlib.backends.backend_agg",
    "pyloudnorm",
    "pyroomacoustics",
    "soundfile",
    "tomlkit",
]

# pyroomacoustics would load PortAudio, which looks for devices only then. Each test has its own.
sys.modules["sounddevice"] = None
for name in MODULES:
    importlib.import_module(name)
del sys.modules["sounddevice"]
gc.freeze()  # or each command's collector would copy the pages that it shares with the server
