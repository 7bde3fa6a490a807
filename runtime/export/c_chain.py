"""The whole chain as C99: the library's own sources, the tables, and an example."""

from typing import Any, NamedTuple

from firbeam.core.audio.channels import counted
from firbeam.core.errors import warn
from firbeam.core.files.shell import shell_command
from firbeam.runtime.chain import Chain, plan_of
from firbeam.runtime.export.c_tables import CTables
from firbeam.runtime.export.costs import Cost, stage_costs, total
from firbeam.runtime.export.job import Exported, Job
from firbeam.runtime.export.sources import sources_of
from firbeam.runtime.native.build import FLAGS
from firbeam.runtime.stages.chain_tables import chain_tables

MAY_BE_EDITED = ("example.c", "fft.c")  # firmware has its own main, and may have its own FFT


class Program(NamedTuple):
    files: dict[str, bytes]  # by name, with the main one first
    costs: dict[str, Cost]


def c_chain(job: Job, chain: Chain) -> Exported:
    files, costs = program(job, chain, "example.c")
    job.contents.update({job.path / name: content for name, content in files.items()})
    cost = total(costs.values())
    if cost.ram_bytes is None:
        warn(
            "The RAM is unknown, since firbeam's C library counts it and is not built. The example "
            "takes it from the heap instead, and fb_chain_size gives the figure on your target."
        )
    folder = f"./{job.path}" if str(job.path).startswith("-") else str(job.path)
    sources, example = shell_command([folder]), shell_command([f"{folder}/example"])
    command = f"cc {' '.join(FLAGS)} {sources}/*.c -lm -o {example}"
    return job.done(job.path / "example.c", command=command, cost=cost, stage_costs=costs)


def program(job: Job, chain: Chain, main: str, **values: Any) -> Program:
    """All that builds the template `main`, which gets these values too."""
    plan = plan_of(chain)
    tables = chain_tables(plan)
    stages = [link.kind for link in tables.links]
    name = _prefix(job.identifier)
    constants = CTables(tables, f"{name}_tables")
    costs = stage_costs(plan, tables, constants.bytes)
    values |= {"name": name, "NAME": name.upper(), "chain": chain, "sizes": tables.sizes}
    values |= {"stages": stages, "constants": constants, "costs": costs}
    values |= {"cost": total(costs.values()), "summary": summary(chain)}
    templates = [main, "tables.h", "tables.c", *([] if tables.stft else ["no_fft.c"])]
    files = {each: job.render(each, **values) for each in templates}
    for path in sources_of("chain", *stages, has_fft=bool(tables.stft)):
        files[path.name] = path.read_bytes()
    return Program(files, costs)


def summary(chain: Chain) -> str:
    playback = f" and then {counted(chain.echo, 'channel')} of playback" if chain.echo else ""
    gives = f"{chain.channels} channels, one for each beam" if chain.channels > 1 else "1 channel"
    mics = counted(chain.mics, "mic")
    return f"The chain takes {mics}{playback} at {chain.sample_rate_hz} Hz, and gives {gives}."


def _prefix(identifier: str) -> str:
    """One that neither the library's names start with, nor those within tables.c."""
    return f"beam_{identifier}" if identifier.split("_")[0] in ("fb", "the") else identifier
