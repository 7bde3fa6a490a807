"""What a run of `process` did, in a sentence or two."""

from collections.abc import Sequence

from firbeam.core import Beamformer
from firbeam.core.aliases import FilePath
from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.runtime.chain import Chain


def account(
    beams: Sequence[Beamformer], chain: Chain, output: FilePath, frames: int, *, align: bool
) -> str:
    name = "standard output" if output == STANDARD_STREAM else output
    looks = [_look(beam, number) for number, beam in enumerate(beams, 1)]
    what = f"the beam {looks[0]}" if looks[0].endswith("°") else "the beam"
    if len(beams) > 1:
        what = f"{len(beams)} beams"
    lag_ms = 1000 * chain.delay_samples / chain.sample_rate_hz
    text = (
        f"Wrote {name}: {frames / chain.sample_rate_hz:.1f} s from {chain.mics} mics through "
        f"{' + '.join([what, *chain.stages])}, {'aligned' if align else f'{lag_ms:.1f} ms late'}."
    )
    if chain.channels > 1:
        listed = ", ".join(f"{number} {look}" for number, look in enumerate(looks, 1))
        text += f" The beam on each channel: {listed}."
    return text


def _look(beam: Beamformer, number: int) -> str:
    look_deg = beam.spec.beam.look_deg if beam.spec else None
    return f"from design {number}" if look_deg is None else f"at {look_deg:g}°"
