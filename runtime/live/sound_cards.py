"""Find sound devices through PortAudio, and settle the rate and channel count to open them with."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from firbeam.core import Beamformer, FirbeamError, InputError
from firbeam.core.audio.channels import Channels, counted, device_mic_channels, named
from firbeam.core.audio.files import checked_rate
from firbeam.core.audio.playback import MOST_CHANNELS, EchoSource, check_no_mic
from firbeam.core.errors import notes

Kind: TypeAlias = Literal["input", "output"]

_PLUGIN_CHANNELS = 32
_COMMON_RATES_HZ = (16_000, 48_000, 44_100, 32_000, 96_000)


@dataclass(frozen=True)
class Device:
    """A sound device.

    Attributes
    ----------
    index, name
        Choose it by the first, or by part of the second.
    host_api
        Such as ALSA or Core Audio.
    input_channels, output_channels
        The most that it offers.
    sample_rate_hz
        Its usual rate. It may offer others.

    Examples
    --------
    >>> print(firbeam.runtime.Device(3, "UMA-8", "ALSA", 8, 2, 48000))
    UMA-8 (ALSA)
    """

    index: int
    name: str
    host_api: str
    input_channels: int
    output_channels: int
    sample_rate_hz: int

    def __str__(self) -> str:
        return f"{self.name} ({self.host_api})"

    @property
    def is_wasapi(self) -> bool:
        return "WASAPI" in self.host_api


@dataclass(frozen=True)
class Route:
    """The devices of one stream, and settings that they accept."""

    input: Device
    output: Device | None
    sample_rate_hz: int
    input_channels: int
    output_channels: int
    mic_channels: tuple[int, ...]
    playback_channels: tuple[int, ...] = ()


def portaudio() -> Any:
    """The sounddevice module, which loads PortAudio as it is imported."""
    try:
        import sounddevice
    except OSError as error:
        raise FirbeamError(
            f"Live audio needs PortAudio ({error}). Install it: `sudo apt install libportaudio2` "
            "on Debian or Ubuntu, `sudo dnf install portaudio` on Fedora."
        ) from None
    except Exception as error:  # sounddevice's own error class is out of reach here
        raise FirbeamError(f"{error}. Check that the sound system is running.") from None
    return sounddevice


def devices() -> list[Device]:
    """List the sound devices.

    Returns
    -------
    Those that PortAudio found when it was loaded.

    Examples
    --------
    >>> firbeam.runtime.devices()[0].name  # doctest: +SKIP
    'UMA-8'
    """
    host_apis = portaudio().query_hostapis()
    return [
        Device(
            index=info["index"],
            name=info["name"],
            host_api=host_apis[info["hostapi"]]["name"],
            input_channels=info["max_input_channels"],
            output_channels=info["max_output_channels"],
            sample_rate_hz=round(info["default_samplerate"]),
        )
        for info in portaudio().query_devices()
    ]


def find_device(wanted: Device | int | str, kind: Kind, beside: Device | None = None) -> Device:
    """By index, by whole name, or by words from the name and host API, in any case.

    Only ALSA has a device called "default". Elsewhere that means the system's choice, on the host
    API of `beside` if it is given.
    """
    text = str(wanted.index if isinstance(wanted, Device) else wanted).strip().casefold()
    usable = [device for device in devices() if _channels(device, kind)]
    if text == "default" and all(device.name != text for device in usable):
        found = [device for device in usable if device.index == _default_index(kind, beside)]
    elif text.isdecimal():
        found = [device for device in usable if device.index == int(text)]
    else:
        found = [device for device in usable if device.name.casefold() == text] or [
            device
            for device in usable
            if all(word in str(device).casefold() for word in text.split())
        ]
    if len(found) == 1 and text:
        return found[0]
    if not usable:
        raise InputError(f"There is no {kind} device at all. Plug one in, and close what uses it.")
    listing = "".join(
        f"\n  {device.index}: {device}, {counted(_channels(device, kind), 'channel')}"
        for device in found or usable
    )
    cause = f"Several {kind} devices match" if found else f"No {kind} device matches"
    raise InputError(f"{cause} '{wanted}'. Choose one by its index or name:{listing}")


def choose_route(
    first: Beamformer,
    beams: int,
    source: Device,
    sink: Device | None,
    channels: Channels | None,
    rate_hz: int | None,
    input_channels: int | None,
    echo: EchoSource,
) -> Route:
    """The design's own rate if the devices offer it, or else one that they do."""
    stream = first.array.stream
    has_spare = first.mics < source.input_channels < _PLUGIN_CHANNELS
    is_doubtful = has_spare and channels is None and not stream
    playback = echo.beside_mics(first.array, input_channels)
    known_count = input_channels or (source.input_channels if is_doubtful else None)
    mics = device_mic_channels(first.array, channels, known_count, playback)
    check_no_mic(playback, mics)
    if source.input_channels < (needed := input_channels or max(mics + playback)):
        flags = "--echo-channels" if needed in playback else "--channels"
        raise InputError(
            f"{source} has {counted(source.input_channels, 'input channel')}, and {needed} are "
            f"needed. Check the device and {flags}. Many arrays show only one or two "
            "processed channels until their raw-channel firmware is installed."
        )
    if sink and sink.output_channels < beams:
        raise InputError(
            f"{sink} has {counted(sink.output_channels, 'output channel')}, and each of the "
            f"{beams} beams needs one. Play fewer, record them, or give --follow."
        )
    if sink and sink.host_api != source.host_api:
        raise InputError(f"{source} and {sink} cannot run together. Choose both on one host API.")

    counts = [input_channels] if input_channels else _counts(needed, source.input_channels)
    if stream:  # with fewer, a sound server may mix the channels down
        counts.sort(key=lambda count: count != stream.channels)
    output_counts = _counts(beams, sink.output_channels) if sink else []
    usual_hz = [stream.sample_rate_hz] if stream else []
    usual_hz += [source.sample_rate_hz, *_COMMON_RATES_HZ]
    usual_hz.sort(key=lambda hz: hz < first.sample_rate_hz)
    rates_hz = [first.sample_rate_hz, *usual_hz] if rate_hz is None else [checked_rate(rate_hz)]

    input_rates_hz = []
    for hz in dict.fromkeys(rates_hz):
        if count := _accepted(source, "input", hz, counts):
            input_rates_hz.append(hz)
            played = _accepted(sink, "output", hz, output_counts) if sink else 0
            if played or not sink:
                return Route(source, sink, hz, count, played, mics, playback)
    if input_rates_hz:
        raise InputError(
            f"{source} runs at {input_rates_hz[0]} Hz, and {sink} refuses that or is in use. "
            "Choose an output that converts rates, such as the system's default."
        )
    if rate_hz or input_channels:
        raise InputError(
            f"{source} refuses that rate or channel count. It usually runs at "
            f"{source.sample_rate_hz} Hz. Leave out --device-rate and --device-channels."
        )
    raise FirbeamError(f"Cannot open {source} at any common rate. Close what else is using it.")


def playback_route(echo: EchoSource, beside: Route) -> Route:
    """For a second input that has the playback: at the mics' rate, if it offers that."""
    source = find_device(str(echo.device), "input", beside.input)
    if source == beside.input:
        raise InputError(
            f"{source} cannot be both the array and --echo-input. If its own stream has the "
            "playback, give --echo-channels alone."
        )
    # A plugin claims dozens of channels, and mixes what it has into those that are opened.
    is_plugin = source.input_channels >= _PLUGIN_CHANNELS and echo.channels is None
    numbers = echo.apart(str(source), MOST_CHANNELS if is_plugin else source.input_channels)
    counts = _counts(max(numbers), source.input_channels)
    for hz in dict.fromkeys([beside.sample_rate_hz, source.sample_rate_hz, *_COMMON_RATES_HZ]):
        if count := _accepted(source, "input", hz, counts):
            notes.info("Taking the playback from %s, %s.", source, named(numbers).lower())
            return Route(source, None, hz, count, 0, (), numbers)
    raise FirbeamError(f"Cannot open {source} at any common rate. Close what else is using it.")


def host_settings(device: Device) -> Any:
    """WASAPI's shared mode refuses every rate but its mixer's, unless it may convert."""
    return portaudio().WasapiSettings(auto_convert=True) if device.is_wasapi else None


def _default_index(kind: Kind, beside: Device | None) -> int:
    for host_api in portaudio().query_hostapis():
        if beside and host_api["name"] == beside.host_api:
            return int(host_api[f"default_{kind}_device"])
    return int(portaudio().default.device[kind == "output"])


def _counts(needed: int, available: int) -> list[int]:
    """Channel counts to try: all of a board's, or the fewest of a plugin that claims dozens.

    Some boards work only with their full count.
    """
    counts = list(range(needed, available + 1))
    return counts if available >= _PLUGIN_CHANNELS else counts[::-1]


def _channels(device: Device, kind: Kind) -> int:
    return device.input_channels if kind == "input" else device.output_channels


def _accepted(device: Device, kind: Kind, rate_hz: int, counts: Iterable[int]) -> int:
    """The first channel count that works at this rate, or 0."""
    sd = portaudio()
    check = sd.check_input_settings if kind == "input" else sd.check_output_settings
    for count in counts:
        with _hushed(), suppress(sd.PortAudioError):
            check(
                device.index,
                channels=count,
                dtype="float32",
                samplerate=rate_hz,
                extra_settings=host_settings(device),
            )
            return count
    return 0


@contextmanager
def _hushed() -> Iterator[None]:
    """PortAudio and ALSA print lines of their own source code for each setting that they refuse."""
    stderr = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
