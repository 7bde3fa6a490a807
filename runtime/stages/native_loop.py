"""Run the beams and the stages in C, without the GIL. It stands in for a `StageLoop`."""

from typing import Any, Self, cast

import numpy as np

from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.native.library import chosen_library, ffi, library
from firbeam.runtime.native.structs import as_struct, pointer_to
from firbeam.runtime.stages.chain_tables import ChainTables, Link, chain_tables
from firbeam.runtime.stages.frame import Stage
from firbeam.runtime.stages.loop import Kind
from firbeam.runtime.stages.plan import Plan


def can_run_in_c(plan: Plan) -> bool:
    return bool(chosen_library()) and all(stage.c_name for stage in plan.stages)


def tables_in_c(tables: ChainTables) -> Any:
    """A pointer to an `fb_chain_tables`."""
    lib = library("chain.h", *(f"{name}.h" for name, _ in tables.links))
    links = [
        Link(ffi.addressof(lib, f"fb_{name}_stage"), as_struct(f"fb_{name}_tables", record))
        for name, record in tables.links
    ]
    return as_struct("fb_chain_tables", tables._replace(links=links))


class NativeLoop:
    """`state` is the `fb_chain`. It lasts as long as this does."""

    def __init__(self, plan: Plan) -> None:
        self._tables = tables_in_c(chain_tables(plan))
        self._lib = lib = library()
        links = [self._tables.links[index] for index in range(len(plan.stages))]
        self._memory = np.empty(lib.fb_chain_size(self._tables), np.uint8)
        self.state = lib.fb_chain_init(
            self._tables, ffi.from_buffer(self._memory), len(self._memory)
        )
        self._channels = plan.channels
        self._most_frames = library("events.h").FB_EVENTS_HOPS * self._tables.sizes.hop
        self.can_trace = plan.has_filters and not any(
            link.kind.prepare or link.kind.finish for link in links
        )
        self._stand_ins: dict[type[Stage], Any] = {
            type(stage): stand_in
            for stage, link in zip(plan.stages, links, strict=True)
            if (stand_in := stage.in_c(self._state_of(link.kind)))
        }

    def stage(self, kind: type[Kind]) -> Kind | None:
        """What answers for the stage of this kind: see `Stage.in_c`."""
        return cast(Kind | None, self._stand_ins.get(kind))

    def advance(self, block: Samples, side_chain: Samples | None = None) -> Samples:
        block = np.ascontiguousarray(block, np.float32)
        side = block if side_chain is None else np.ascontiguousarray(side_chain, np.float32)
        out = np.empty((len(block), self._channels), np.float32)
        for start in range(0, len(block), self._most_frames):
            parts = [each[start : start + self._most_frames] for each in (block, side, out)]
            self._lib.fb_chain_trace(self.state, *map(pointer_to, parts), len(parts[0]))
            self.collect()
        return out

    def collect(self) -> None:
        """Fetch what the stages have noted, before they run out of room for it."""
        for stand_in in self._stand_ins.values():
            if hasattr(stand_in, "collect"):
                stand_in.collect()

    def reset(self) -> None:
        self._lib.fb_chain_reset(self.state)
        for stand_in in self._stand_ins.values():
            stand_in.reset()

    def take_over(self, old: Self) -> None:
        self._lib.fb_chain_take_over(self.state, old.state)
        self.inherit(old)

    def inherit(self, old: Self) -> None:
        """The part of taking over that is not in C: the lists and the locks."""
        for kind, stand_in in self._stand_ins.items():
            if (learned := old.stage(kind)) and hasattr(stand_in, "take_over"):
                stand_in.take_over(learned)

    def _state_of(self, kind: Any) -> Any:
        """It keeps the memory alive, for a thread that still uses a stand-in when this has gone."""
        kept = self._memory, self._tables
        return ffi.gc(self._lib.fb_chain_stage(self.state, kind), lambda _: kept)
