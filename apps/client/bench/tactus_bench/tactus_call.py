"""Measures a Tactus call: one sender, a relay, and one viewer or several."""

import time
from collections.abc import Sequence
from pathlib import Path

from . import cpu, figures, picture, recording
from .cases import Case
from .figures import Figures
from .machine import say
from .proxy import read_log
from .room import Room
from .settings import Settings

SENDER = "sender"


def measure(cases: Sequence[Case], uplink: bool, settings: Settings, folder: Path) -> list[Figures]:
    """The figures of a viewer for each case. With `uplink` there is one case, on the sender's hop."""
    viewers = {f"viewer{number}": case for number, case in enumerate(cases, 1)}
    shaped = {SENDER: cases[0].on_uplink()} if uplink else viewers
    room = Room(folder)
    with room:
        cores = _hold(room, list(viewers), shaped, cases[0].window.end, settings)
    results = []
    for name, case in viewers.items():
        log = read_log(room.link_log(SENDER), "up") if uplink else read_log(room.link_log(name), "down")
        results.append(_viewed(room, name, case, settings) | figures.link_use(log, case.window) | cores)
    return results


def _using(variants: list[str]) -> list[str]:
    return [word for variant in variants for word in ("--use", variant)]


def _hold(room: Room, names: list[str], shaped: dict[str, Case], seconds: int, settings: Settings) -> Figures:
    """Holds the call, and returns the CPU that it took."""
    relay, link = room.relay(settings.binaries, *_using(settings.relay_variants))
    links = {name: room.shaped(name, link, case.link, seconds, settings.seed) for name, case in shaped.items()}

    def call(name: str) -> list[str]:
        return ["call", links.get(name, link), *_using(settings.client_variants)]

    sources = ("--screen" if settings.screen else "--video", settings.clip.path, "--audio", settings.audio)
    sender = room.client(SENDER, settings.binaries, seconds + 2, *call(SENDER), *sources)
    viewers = [room.client(name, settings.binaries, seconds + 1, *call(name), *room.recording(name)) for name in names]

    def used() -> cpu.Reading:
        return cpu.reading(
            sender=cpu.of_process(sender.process.pid),
            viewer=sum(cpu.of_process(viewer.process.pid) for viewer in viewers),
            relay=cpu.of_process(relay.process.pid),
        )

    before = used()
    while (left := before["clock"] + seconds - time.monotonic()) > 0:
        time.sleep(min(left, 1))
        for child in (relay, sender, *viewers):
            child.check_running()
    cores = cpu.cores(before, used())
    for viewer in viewers:
        viewer.finish()
    return cores | {"ends_cores": (cores["sender_cores"] or 0) + (cores["viewer_cores"] or 0)}


def _viewed(room: Room, viewer: str, case: Case, settings: Settings) -> Figures:
    window, seen = case.window, room.seen(viewer, SENDER, case.window)
    path = room.recorded(viewer, SENDER, "screen.ivf" if settings.screen else "ivf")
    decoded, pictures = recording.sample(path, settings.clip, window)
    if decoded.errors:
        say(f"the recording has errors, and only what decodes is counted: {decoded.errors[0]}")
    return {
        **picture.score(pictures, settings.clip),
        **figures.smoothness(decoded.shown, window),
        **figures.sizes(decoded.shown, window),
        **figures.recovery(decoded.shown, case.dip_end, window),
        **figures.delay([second["latency_ms_p50"] for second in seen if second["latency_ms_p50"] is not None]),
        "concealed_pct": seen[-1]["audio_concealed_ms"] / window.end / 10 if seen else None,
        "audio_buffer_ms": sum(second["audio_buffer_ms"] for second in seen) / len(seen) if seen else None,
        "keyframes": max((line["keyframes_sent"] for line in room.stats(SENDER, window)), default=None),
    }
