"""Put the files of an export in place together, and take those of an earlier one away."""

import hashlib
from collections.abc import Collection, Mapping
from pathlib import Path

from firbeam.core.aliases import FilePath
from firbeam.core.errors import InputError, warn
from firbeam.core.files.output import check_output, make_folder, together, writing

_LIST = "firbeam.sha256"  # as `sha256sum -c` reads it


def write_files(
    contents: Mapping[Path, bytes],
    keep: Collection[FilePath],
    folder: Path | None = None,
    stale: Collection[Path] = (),
) -> None:
    """All or none, and with that remove the `stale`. Their `folder` is made if need be."""
    if folder:
        make_folder(folder)
    for target in [*contents, *stale]:
        check_output(target, keep)
    with together() as outputs:
        for path in stale:
            outputs.remove(path)
        for target, content in contents.items():
            with outputs.file(target) as scratch:
                scratch.write_bytes(content)


def replace_export(
    folder: Path,
    contents: Mapping[Path, bytes],
    keep: Collection[FilePath],
    may_be_edited: Collection[str],
) -> None:
    """Write to a folder that the user's own files may share.

    A list of digests tells which files an earlier export wrote. Only those are replaced or removed,
    and only while they are as it wrote them. An edited file stops the export, or is kept if it
    `may_be_edited`.
    """
    digests = {path: _digest(content) for path, content in contents.items()}
    with writing(folder):
        earlier = _listed(folder)
        found = {path: _digest(path.read_bytes()) for path in digests | earlier if path.is_file()}
    theirs = [path for path in found if found[path] not in (earlier.get(path), digests.get(path))]
    for path in theirs:
        if not (path.name in may_be_edited and path in earlier and path in contents):
            raise InputError(
                f"{path} {'has been edited' if path in earlier else 'is not from an export'}, and "
                "this export would lose it. Move it away, or choose another folder."
            )
    listing = "".join(f"{digest}  {path.name}\n" for path, digest in digests.items())
    # A file that is the same keeps its date, so that `make` does not compile it again.
    new = [path for path in contents if path not in theirs and found.get(path) != digests[path]]
    files = {folder / _LIST: listing.encode()} | {path: contents[path] for path in new}
    write_files(files, keep, folder, stale=found.keys() - contents.keys())
    for path in theirs:
        warn(
            f"{path} has been edited, so it is kept. To get firbeam's, delete it and export again."
        )


def check_unlisted(path: Path) -> None:
    """Refuse to write over one file of an export that `replace_export` made."""
    with writing(path):
        if path in _listed(path.parent):
            raise InputError(f"{path} is part of the export {path.parent}. Choose another name.")


def _listed(folder: Path) -> dict[Path, str]:
    if not (folder / _LIST).is_file():
        return {}
    lines = (folder / _LIST).read_text("utf-8", errors="replace").splitlines()
    digests = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
    return {path: digests[path.name] for path in sorted(folder.iterdir()) if path.name in digests}


def _digest(content: bytes) -> str:
    """Whatever Git has done to the ends of the lines."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
