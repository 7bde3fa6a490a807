"""Commands that are printed for the user to paste."""

import platform
import re
import shlex
from collections.abc import Sequence


def shell_command(words: Sequence[str]) -> str:
    """Quoted for this system's shell. In cmd.exe only double quotes protect `|` and `;`."""
    if platform.system() != "Windows":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:\\/-]+", word) else f'"{word}"' for word in words)
