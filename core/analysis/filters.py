"""What the modules below `Beamformer` need to know of one."""

from collections.abc import Hashable
from typing import Protocol

from firbeam.core.acoustics.model import Acoustics
from firbeam.core.aliases import Floats


class Setup(Protocol):
    """The size of some filters, and the mics that feed them. A `Spec` is one too."""

    @property
    def mics(self) -> int: ...

    @property
    def length(self) -> int: ...

    @property
    def sample_rate_hz(self) -> int: ...

    @property
    def acoustics(self) -> Acoustics: ...


class Filters(Setup, Hashable, Protocol):
    """A setup with its taps, shape (mics, length), which never change."""

    @property
    def taps(self) -> Floats: ...
