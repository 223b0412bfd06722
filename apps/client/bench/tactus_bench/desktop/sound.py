"""Microphones and speakers under PulseAudio and PipeWire."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import clips
from ..networks.case import Check
from ..picture import FFMPEG
from .desk import Desk, seconds_until, wait_for

RATE = 48_000
RAW = ("-f", "s16le", "-ar", str(RATE), "-ac", "1")
SPEECH_SECONDS = 6
# Levels are compared over spans of 10 ms, short enough to show chopping.
SPAN = RATE // 100
LEAST_LIKENESS = 0.85

Samples = NDArray[np.int16]


def _samples(path: Path) -> Samples:
    done = subprocess.run([*FFMPEG, "-v", "error", "-i", str(path), *RAW, "-"], capture_output=True, check=False)
    return np.frombuffer(done.stdout, np.int16)


def _speech() -> Samples:
    return _samples(clips.speech())[: SPEECH_SECONDS * RATE]


def _likeness(heard: Samples) -> float:
    """How well its level follows the speech's, from 0 to 1: the mean over each second at its best delay."""
    said, got = (
        np.sqrt(np.square(it[: len(it) // SPAN * SPAN].reshape(-1, SPAN) / 1.0).mean(1)) for it in (_speech(), heard)
    )
    if len(got) < len(said) or not got.any():
        return 0
    begins = int(np.correlate(got - got.mean(), said - said.mean()).argmax())
    padded = np.pad(got, 20) + np.random.default_rng(1).random(len(got) + 40)

    def second(at: int) -> float:
        starts = range(begins + at, begins + at + 40)
        return max(float(np.corrcoef(said[at : at + 100], padded[start : start + 100])[0, 1]) for start in starts)

    return float(np.mean([second(at) for at in range(0, len(said), 100)]))


def _late_level(samples: Samples) -> float:
    """In dB, once an echo canceller has had time to learn. Silence counts as one step of a sample."""
    return float(10 * np.log10(max(np.square(samples[3 * RATE :] / 1.0).mean(), 1)))


def _start_server(desk: Desk, server: str) -> None:
    """It has the speakers Builtin and Headset, and a microphone that hears each of Room and Mouth."""
    if server == "pipewire":
        desk.start_pipewire()
        desk.start("pipewire-pulse", "pipewire-pulse")
    else:
        desk.start("pulseaudio", "pulseaudio", "-n", "--exit-idle-time=-1", "-L", "module-native-protocol-unix")
    wait_for(server, lambda: desk.ask("pactl", "info"))
    # Otherwise an idle null sink takes up to 2 s to start.
    prompt = ("norewinds=1",) if server == "pulseaudio" else ()
    for sink in ("Builtin", "Headset", "Room", "Mouth"):
        named = (f"sink_name={sink}", f"sink_properties=device.description={sink}", f"rate={RATE}")
        desk.ask("pactl", "load-module", "module-null-sink", *named, *prompt)
    for source, sink in (("BuiltinMic", "Room"), ("HeadsetMic", "Mouth")):
        named = (f"source_name={source}", f"source_properties=device.description={source}", f"master={sink}.monitor")
        desk.ask("pactl", "load-module", "module-remap-source", *named)
    desk.ask("pactl", "set-default-sink", "Builtin")
    desk.ask("pactl", "set-default-source", "BuiltinMic")


def _in_use(desk: Desk, kind: str) -> set[str]:
    """The sinks or sources that have a stream on them, without those that feed the microphones."""
    streams = desk.ask("pactl", "list", "short", "sink-inputs" if kind == "sink" else "source-outputs")
    used = {line.split()[1] for line in streams.splitlines()}
    devices = (line.split() for line in desk.ask("pactl", "list", "short", f"{kind}s").splitlines())
    return {name for index, name, *_ in devices if index in used and not name.endswith(".monitor")}


def _heard_by_bob(desk: Desk) -> Samples:
    time.sleep(1.5)
    return _samples(desk.room.recorded("bob", "ann", "wav"))


def microphone(desk: Desk, server: str) -> list[Check]:
    _start_server(desk, server)
    listed = desk.ask(desk.tactus, "devices")
    desk.bob()
    desk.ann("--headless", "--audio", "mic:headset")
    opened = seconds_until(lambda: _in_use(desk, "source") == {"HeadsetMic"}, 5)
    (desk.home / "speech").write_bytes(_speech().tobytes())
    desk.ask("pacat", "-d", "Mouth", f"--rate={RATE}", "--channels=1", "--latency-msec=200", "speech")
    desk.ask("pactl", "set-source-mute", "HeadsetMic", 1)
    told = seconds_until(lambda: desk.ann_was_told("has muted"), 7)
    return [
        Check.that("no monitor is offered", "HeadsetMic" in listed and "Monitor" not in listed),
        Check.that("part of a name finds the microphone", opened is not None),
        Check("seconds to tell of the system's mute", told, most=1),
        Check("likeness of what is heard", _likeness(_heard_by_bob(desk)), LEAST_LIKENESS),
    ]


def speaker(desk: Desk, server: str) -> list[Check]:
    """Only the window has a speaker. Its monitor is the microphone, so the echo is as loud as the speech."""
    _start_server(desk, server)
    desk.start_x()
    desk.write(".config/tactus/settings.toml", 'version = 1\n[sources]\nspeaker = "Headset"\n')
    desk.ann("--video", "none", "--audio", "mic:Monitor of Headset")
    wait_for("the speaker", lambda: _in_use(desk, "sink") == {"Headset"})
    ear = desk.start("ear", "parecord", "-d", "Headset.monitor", "--latency-msec=100", "played.wav")
    bob = desk.bob("--audio", clips.speech())
    time.sleep(SPEECH_SECONDS + 2)
    ear.stop()
    bob.stop()
    played, echo = _samples(desk.home / "played.wav"), _samples(desk.room.recorded("bob", "ann", "wav"))
    checks = [
        Check("likeness of what is played", _likeness(played), LEAST_LIKENESS),
        Check.that("a monitor answers to its whole name", not desk.ann_was_told("is not available")),
        Check("echo after 3 s, dB down", _late_level(played) - _late_level(echo), least=25),
    ]
    # PipeWire resumes at once a sink that has a stream.
    if server == "pulseaudio":
        desk.ask("pactl", "suspend-sink", "Headset", 1)
        left = seconds_until(lambda: "Builtin" in _in_use(desk, "sink"))
        time.sleep(1)
        desk.ask("pactl", "suspend-sink", "Headset", 0)
        back = seconds_until(lambda: _in_use(desk, "sink") == {"Headset"}, 6)
        checks += [Check("seconds to leave a stalled speaker", left, 1, 2), Check("seconds to return", back, most=3)]
    return checks


def bursts(desk: Desk, milliseconds: int) -> list[Check]:
    """A microphone that delivers so much at once, and then stalls."""
    _start_server(desk, "pulseaudio")
    pipe = desk.home / "pipe"
    form = ("source_name=Pipe", f"file={pipe}", "format=s16le", f"rate={RATE}", "channels=1")
    desk.ask("pactl", "load-module", "module-pipe-source", *form)
    desk.bob()
    desk.ann("--headless", "--audio", "mic:Pipe")
    wait_for("the microphone", lambda: _in_use(desk, "source") == {"Pipe"})

    def say(samples: Samples) -> None:
        start, size = time.monotonic(), RATE * milliseconds // 1000
        with pipe.open("wb", buffering=0) as out:
            # It fills up once nobody listens.
            os.set_blocking(out.fileno(), False)
            for at in range(0, len(samples), size):
                time.sleep(max(0, start + at / RATE - time.monotonic()))
                out.write(samples[at : at + size].tobytes())

    say(np.pad(_speech(), RATE))
    checks = [Check("likeness of what is heard", _likeness(_heard_by_bob(desk)), LEAST_LIKENESS)]
    stood_in = seconds_until(lambda: "BuiltinMic" in _in_use(desk, "source"), 2) is not None
    say(_speech()[: 3 * RATE])
    return [
        *checks,
        Check.that("it is left in a stall, and taken back", stood_in and _in_use(desk, "source") == {"Pipe"}),
    ]
