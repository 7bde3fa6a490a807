"""Ready-made specs, kept as the TOML files that users start their own from."""

from pathlib import Path

from firbeam.core.errors import InputError
from firbeam.core.files.schema import nearest
from firbeam.core.spec import Spec


def preset_files() -> dict[str, Path]:
    paths = sorted((Path(__file__).parent / "presets").glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths}


def preset_file(name: str) -> Path:
    files = preset_files()
    if name.lower() not in files:
        raise InputError(f"There is no preset '{name}'. {nearest(name.lower(), files)}")
    return files[name.lower()]


def preset(name: str) -> Spec:
    """A ready-made spec.

    Parameters
    ----------
    name : str
        `firbeam spec` lists them.

    Returns
    -------
    Spec

    Examples
    --------
    >>> firbeam.preset("smart-speaker").array
    <Array: 6 mics, 0.0926 m across>
    """
    return Spec.load(preset_file(name))
