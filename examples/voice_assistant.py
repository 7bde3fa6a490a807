"""The ears of a voice assistant on a ReSpeaker USB: it hears you over its own loudspeaker.

Usage: python voice_assistant.py DEVICE|RECORDING [WAKE_WORD]

It follows whoever speaks. On the wake word, "computer" by default, it locks on that talker until
they have given a command. `firbeam devices` lists the devices; a recording has all the board's six
channels. It needs `pip install pocketsphinx`.
"""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from pocketsphinx import Decoder

import firbeam

RATE_HZ = 16_000  # the board's, and the recogniser's
BLOCK = RATE_HZ // 20
LEAST_COMMAND_S = 0.3  # speech that ends sooner after the wake word is only its tail
STAGES = {"follow": True, "adapt": True, "post_filter": True, "agc": True, "events": True}


class Assistant:
    """It waits for the wake word, and then takes all that is said until the next silence."""

    def __init__(self, wake_word):
        self.decoder = Decoder(samprate=RATE_HZ, kws_threshold=1e-15, loglevel="FATAL")
        if not all(map(self.decoder.lookup_word, wake_word.split())):
            sys.exit(f"The recogniser does not know '{wake_word}'. Choose another wake word.")
        self.decoder.add_keyphrase("wake word", wake_word)
        self.dictation = self.decoder.current_search()
        self.talker_deg, self.time_s, self.woke_s = None, 0, 0
        self.await_wake_word()

    def hear(self, beam, block, events):
        """`beam` is a LiveBeam or a Chain: both can be locked."""
        self.decoder.process_raw((32767 * block.clip(-1, 1)).astype("<i2").tobytes())
        self.time_s += len(block) / RATE_HZ
        for event in events:
            if event.event == "direction":
                print(f"{event.time_s:.1f} s: someone speaks from {event.azimuth_deg:.0f}°")
                self.talker_deg = event.azimuth_deg
            elif event.event == "silence" and self.has_command(event.time_s):
                self.obey(beam)
        if not self.is_awake and self.decoder.hyp():
            beam.lock(self.talker_deg)
            print("Locked")
            self.woke_s = self.time_s
            self.decoder.end_utt()
            self.await_command()

    def has_command(self, end_s):
        return self.is_awake and end_s > self.woke_s + LEAST_COMMAND_S

    def obey(self, beam):
        self.decoder.end_utt()
        if (best := self.decoder.hyp()) and best.hypstr:
            print("Command:", best.hypstr)
            beam.unlock()
            self.await_wake_word()
        else:  # a sound with no words in it
            self.await_command()

    def await_wake_word(self):
        self.is_awake = False
        self.decoder.activate_search("wake word")
        self.decoder.start_utt()

    def await_command(self):
        self.is_awake = True
        self.decoder.activate_search(self.dictation)
        self.decoder.start_utt()


def listen(assistant, bank, device):
    with firbeam.LiveBeam(bank, input=device, echo=True, **STAGES) as live:
        print("Listening. Ctrl-C stops.")
        for block in live.blocks(BLOCK, sample_rate_hz=RATE_HZ):
            assistant.hear(live, block, live.events(wait=False))


def replay(assistant, bank, path):
    mics, _ = firbeam.read_audio(path, channels="2-5", sample_rate_hz=RATE_HZ)
    playback, _ = firbeam.read_audio(path, channels="6", sample_rate_hz=RATE_HZ)
    chain = firbeam.Chain(bank, echo=1, **STAGES)
    for start in range(0, len(mics), BLOCK):
        part = slice(start, start + BLOCK)
        assistant.hear(chain, chain.process(mics[part], playback=playback[part]), chain.events())
    assistant.hear(chain, np.zeros(BLOCK), chain.events(end=True))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    source, wake_word = sys.argv[1], sys.argv[2].lower() if sys.argv[2:] else "computer"
    board = firbeam.Array.preset("respeaker-usb4")
    spec = firbeam.Spec(array=board, beam=firbeam.Beam(look_deg=0))
    bank = firbeam.design_bank(spec, range(0, 360, 60))
    with suppress(KeyboardInterrupt):
        (replay if Path(source).is_file() else listen)(Assistant(wake_word), bank, source)
