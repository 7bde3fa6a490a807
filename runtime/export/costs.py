"""What each part of a chain takes of a microcontroller."""

import tomllib
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from firbeam.runtime.export.sources import sources_of
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.native.structs import as_struct
from firbeam.runtime.stages.chain_tables import ChainTables, shared_operations
from firbeam.runtime.stages.native_loop import tables_in_c
from firbeam.runtime.stages.plan import Plan


class Cost(NamedTuple):
    ram_bytes: int | None  # the C counts it, so it is unknown where that is not built
    flash_bytes: int
    code_bytes: int
    table_bytes: int
    delay_ms: float
    operations_per_s: int


def stage_costs(plan: Plan, tables: ChainTables, table_bytes: Mapping[str, int]) -> dict[str, Cost]:
    """Of the beams, the frame and each stage. Code that several use counts for the first."""
    shared, ram = shared_operations(tables), _ram_bytes(tables)
    counted: set[Path] = set()

    def cost(module: str, operations: int, delay_samples: float) -> Cost:
        sources = set(sources_of(module, has_fft=bool(tables.stft))) - counted
        counted.update(sources)
        code, constants = _code_bytes(sources), table_bytes.get(module, 0)
        return Cost(
            ram_bytes=ram.get(module, 0) if ram else None,
            flash_bytes=code + constants,
            code_bytes=code,
            table_bytes=constants,
            delay_ms=1000 * delay_samples / plan.rate_hz,
            operations_per_s=round(operations * plan.rate_hz / tables.sizes.hop),
        )

    beams_delay = max(beam.delay_samples for beam in plan.beams)
    costs = {
        "beams": cost("fir", shared.get("beams", 0), beams_delay),
        "frame": cost("chain", shared.get("frame", 0), plan.frame_delay),
    }
    for stage, link in zip(plan.stages, tables.links, strict=True):
        own = cost(link.kind, stage.operations, getattr(stage, "delay_samples", 0))
        costs[stage.name] = total([costs[stage.name], own]) if stage.name in costs else own
    return costs


def total(costs: Iterable[Cost]) -> Cost:
    return Cost._make(None if None in each else sum(each) for each in zip(*costs, strict=True))


def _ram_bytes(tables: ChainTables) -> dict[str, int]:
    """By C name, as the layouts count it here. Smaller pointers need a little less."""
    if not (lib := library("chain.h")):
        return {}
    chain, ram = tables_in_c(tables), {}
    sizes = as_struct("fb_sizes", tables.sizes)
    if tables.fir:
        lib.fb_fir_layout(arena := ffi.new("fb_arena *"), chain.fir)
        ram["fir"] = arena.used
    for index, (name, _) in enumerate(tables.links):
        link = chain.links[index]
        link.kind.layout(arena := ffi.new("fb_arena *"), link.tables, sizes)
        ram[name] = arena.used
    return ram | {"chain": lib.fb_chain_size(chain) - sum(ram.values())}


def _code_bytes(sources: Iterable[Path]) -> int:
    """A file that has not been measured yet is taken to compile to its own length."""
    measured = tomllib.loads((files(__package__) / "code_bytes.toml").read_text("utf-8"))
    return sum(measured.get(at.stem, at.stat().st_size) for at in sources if at.suffix == ".c")
