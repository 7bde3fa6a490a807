"""What runs our exports: a shell, and a PipeWire server of the tests' own."""

import json
import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from support import require
from virtual_devices import wait_until

from firbeam.runtime.export.programs import wireplumber_version

AWKWARD = 'Zoë\'s "beam": #1 $HOME {{ 7 }} \\n; *'


def shell(command):
    require(shutil.which(program := command.split()[0]), program)
    env = os.environ | {"HOME": str(Path.cwd())}
    result = subprocess.run(
        command, shell=True, env=env, capture_output=True, timeout=300, check=False
    )
    assert result.returncode == 0, result.stderr.decode()
    return result


@contextmanager
def private_pipewire(drop_in, rate, more_settings=""):
    """A server with our file as a drop-in, and with no sound card or D-Bus.

    No session manager runs unless WirePlumber is started, and that looks for no hardware.
    """
    require(shutil.which("pipewire") and shutil.which("pw-cat"), "pipewire")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, for its socket
        env = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR"), str(home))
        env["PATH"] = os.environ["PATH"]
        for config in ("pipewire", "client", "client-rt"):
            (folder := home / "pipewire" / f"{config}.conf.d").mkdir(parents=True)
            settings = f"support.dbus = false default.clock.rate = {rate} {more_settings}"
            (folder / "private.conf").write_text(f"context.properties = {{ {settings} }}")
        if drop_in:
            shutil.copy(drop_in, home / "pipewire" / "pipewire.conf.d" / "beam.conf")
        scripts = {"main": 'load_module("metadata")\ndevice_defaults.enable()\n', "bluetooth": ""}
        for part, script in scripts.items():
            (folder := home / "wireplumber" / f"{part}.lua.d").mkdir(parents=True)
            (folder / "90-enable-all.lua").write_text(script)

        def run(*command):
            return subprocess.run(command, env=env, capture_output=True, timeout=10, check=False)

        def start(*command):
            process = stack.enter_context(subprocess.Popen(command, env=env))
            stack.callback(process.terminate)
            return process

        start("pipewire")
        yield run, start


def dump(run):
    """Its first list: objects that change meanwhile follow in more."""
    return json.JSONDecoder().raw_decode(run("pw-dump").stdout.decode() or "[]")[0]


def node(run, name):
    """The properties of a PipeWire node, once it is there."""

    def found():
        properties = ((each.get("info") or {}).get("props", {}) for each in dump(run))
        return [each for each in properties if each.get("node.name") == name]

    wait_until(found, 10)
    return found()[0]


def ports(run, name, direction, positions):
    """Give a node its ports, as a session manager would, and return their names."""
    audio = {"mediaType": "audio", "mediaSubtype": "raw", "format": "F32P", "rate": 8000}
    audio |= {"channels": len(positions), "position": positions}
    config = json.dumps({"direction": direction, "mode": "dsp", "format": audio})
    run("pw-cli", "set-param", str(node(run, name)["object.id"]), "PortConfig", config)
    listed = run("pw-link", f"--{direction.lower()}").stdout.decode().split()
    return [port for port in listed if port.startswith(f"{name}:")]


class Graph:
    """A private server's nodes and links, with a webcam as its default microphone."""

    def __init__(self, run, start):
        require(shutil.which("wireplumber"), "wireplumber")
        if wireplumber_version() >= (0, 5):
            pytest.skip("these tests configure WirePlumber 0.4")
        self.run, self.start = run, start
        node(run, "Dummy-Driver")
        self.plug("webcam", priority=2000)

    def plug(self, name, priority=100, kind="Source/Virtual", positions="AUX0 AUX1 AUX2", more=""):
        settings = (
            f"factory.name=support.null-audio-sink node.name={name} priority.session={priority} "
            f"media.class=Audio/{kind} object.linger=true audio.position=[{positions}] {more}"
        )
        self.run("pw-cli", "create-node", "adapter", f"{{ {settings} }}")
        node(self.run, name)

    def unplug(self, name):
        self.run("pw-cli", "destroy", str(node(self.run, name)["object.id"]))

    def sources(self, fed="firbeam.beam.mics"):
        """The ports that feed a node, in the order of its own; None if there is no such node."""
        objects = {each["id"]: each.get("info") or {} for each in dump(self.run)}

        def name(number, key):
            return objects.get(number, {}).get("props", {}).get(key)

        names = {name(number, "node.name") for number in objects}
        if not {fed, fed.removesuffix(".mics")} & names:
            return None
        links = sorted(
            (
                name(link["input-port-id"], "port.name") or "",
                link["output-node-id"],
                link["output-port-id"],
            )
            for link in objects.values()
            if name(link.get("input-node-id"), "node.name") == fed
        )
        return [f"{name(at, 'node.name')}:{name(port, 'audio.channel')}" for _, at, port in links]

    def wait_for(self, sources, fed="firbeam.beam.mics"):
        wait_until(lambda: self.sources(fed) == sources, 30)
