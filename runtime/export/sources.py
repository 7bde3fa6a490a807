"""Which files of the C library a part of a chain needs."""

from pathlib import Path

from firbeam.runtime.native.build import with_headers


def sources_of(*modules: str, has_fft: bool) -> list[Path]:
    """NAME.h and NAME.c for each of these, and for all that those include."""
    found: set[Path] = set()
    wanted = [f"{name}.h" for name in modules]
    while wanted:
        for path in set(with_headers(wanted.pop())) - found:
            found.add(path)
            if path.with_suffix(".c").exists() and (has_fft or path.stem != "fft"):
                wanted.append(f"{path.stem}.c")
    return sorted(found)
