"""What `firbeam design` says of a spec that cannot be met: the verdict, and then advice."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import typer

from firbeam.cli.terminal import print_error, print_note, spinner
from firbeam.core.errors import FirbeamError, UnmetSpecError
from firbeam.core.spec import Spec
from firbeam.design.remedies import remedies


@contextmanager
def advising(spec: Spec, beams: Sequence[Spec] = (), *, is_wanted: bool) -> Iterator[None]:
    """Around the design of a prepared spec, or of a bank's `beams`. A refusal ends the command."""
    try:
        yield
    except UnmetSpecError as error:
        print_error(str(error))
        if is_wanted:
            print_suggestions(spec, beams)
        raise typer.Exit(error.exit_status) from None


def print_suggestions(spec: Spec, beams: Sequence[Spec] = ()) -> None:
    passing = "a bank in which every beam passes" if beams else "a design that passes"
    count, is_complete = 0, False
    with spinner("Trying changes (Ctrl-C to stop)"), suppress(KeyboardInterrupt, FirbeamError):
        for count, suggestion in enumerate(remedies(spec, beams), 1):
            if count == 1:
                print_note(f"Each of these gave {passing}:")
            print_note(f"  - {suggestion.text}")
        is_complete = True
    if not is_complete:
        print_note("The search was stopped, so other changes may work.")
    elif not count:
        fix = "Relax several limits" + ", or leave directions out" * (len(beams) > 1)
        print_note(f"Found no change or pair of changes that is enough. {fix}.")
