"""Build for a Cortex-M7. As a script, measure the C library for runtime/export/code_bytes.toml."""

import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
CPU = ["-mcpu=cortex-m7", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv5-d16"]
GCC = ["arm-none-eabi-gcc", *CPU, "-std=c99", "-O2"]


def sizes(path):
    """The bytes of flash and of RAM that an object or a program takes."""
    listed = subprocess.check_output(["arm-none-eabi-size", path], text=True)
    text, data, bss = map(int, listed.splitlines()[1].split()[:3])
    return text + data, data + bss


def code_bytes(source):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*GCC, "-c", source, "-o", f"{folder}/code.o"], check=True)
        return sizes(f"{folder}/code.o")[0]


if __name__ == "__main__":
    sources = sorted((ROOT / "runtime/native/c").glob("*.c"))
    version = subprocess.check_output([GCC[0], "-dumpversion"], text=True).strip()
    lines = [
        "# The flash that each file of the C library takes: python tests/helpers/cortex_m7.py",
        f"# {GCC[0]} {version} {' '.join(GCC[1:])}",
        *(f"{path.stem} = {code_bytes(path)}" for path in sources if path.stem != "live"),
    ]
    (ROOT / "runtime/export/code_bytes.toml").write_text("\n".join(lines) + "\n")
