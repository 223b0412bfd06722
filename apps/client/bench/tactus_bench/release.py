"""Holds short calls between today's programs and the released ones, in every mix."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from . import checks, clips
from .checks import CLEAN, LOSSY, THIN, Expected
from .figures import Window
from .folders import Folders
from .machine import BenchError
from .processes import Child, free_port
from .room import Room

OLD, NEW = "old", "new"
# Policing gives its first verdict after 5 s.
SHORT = Window(3, 6)
# A thin link takes longer to be measured.
LONG = Window(5, 9)
# The others stay this much longer than is judged, so that nobody's leaving is seen.
LINGER_SECONDS = 0.4
THIN_LINK = ("--delay", "30", "--down", "400", "--down-loss", "5", "--up-loss", "2")
LOSSY_UPLINK = ("--delay", "10", "--up-loss", "2")


@dataclass(frozen=True)
class Person:
    """The name starts with the version."""

    name: str
    sends: tuple[str, ...] = ()
    expects: Expected | None = None
    link: tuple[str, ...] = ()

    @property
    def version(self) -> str:
        return self.name.partition("-")[0]


@dataclass(frozen=True)
class Mix:
    # The relay's version. Without one the call is direct, and the first person hosts it.
    relay: str | None
    people: tuple[Person, ...]
    window: Window

    def __str__(self) -> str:
        relay = [f"{self.relay}-relay"] if self.relay else []
        return " ".join([*relay, *(person.name for person in self.people)])


def mixes() -> list[Mix]:
    both = ("camera", "screen")
    # A sender codes for a lone viewer differently than for several, so each has a call of their own.
    lone = [
        Mix(relay, (Person(f"{sender}-sender", both), Person(f"{viewer}-viewer", expects=CLEAN)), SHORT)
        for relay, sender, viewer in itertools.product((OLD, NEW), repeat=3)
        if NEW in (relay, sender, viewer)
    ]
    direct = [
        Mix(None, (Person(f"{host}-host", both, CLEAN), Person(f"{guest}-guest", both, CLEAN)), SHORT)
        for host, guest in ((OLD, NEW), (NEW, OLD))
    ]
    together = [
        Mix(
            relay,
            (
                Person(f"{sender}-sender", ("camera",), link=LOSSY_UPLINK),
                Person(f"{NEW if thin == OLD else OLD}-viewer", expects=LOSSY),
                Person(f"{thin}-thin-viewer", expects=THIN, link=THIN_LINK),
            ),
            LONG,
        )
        for relay, sender, thin in ((NEW, NEW, OLD), (NEW, NEW, NEW), (OLD, NEW, OLD), (NEW, OLD, NEW))
    ]
    return lone + direct + together


def run(chosen: list[Mix], versions: dict[str, Path], folders: Folders) -> bool:
    """Prints a line for each call, and its faults. True if there were none."""
    sources = {"camera": ("--video", clips.video("camera")), "screen": ("--screen", clips.video("screen"))}
    # Each call is judged while the next is held.
    with ExitStack() as kept, ThreadPoolExecutor(1) as judge:
        verdicts = []
        for mix in chosen:
            room = Room(kept.enter_context(folders.new(str(mix))))
            try:
                with room:
                    faults = _hold(room, mix, versions, sources)
            except BenchError as error:
                verdicts.append(judge.submit(_report, mix, [], [str(error)]))
            else:
                verdicts.append(judge.submit(_judge, room, mix, faults))
        passed = sum(verdict.result() for verdict in verdicts)
    print(f"{passed} of {len(chosen)} calls passed")
    return passed == len(chosen)


def _hold(room: Room, mix: Mix, versions: dict[str, Path], sources: dict[str, tuple[str, Path]]) -> list[str]:
    """Holds the call, and returns the faults that only the running relay can tell."""
    relay, link, admin, speech = None, "", free_port(), clips.speech()
    if mix.relay:
        relay, link = room.relay(versions[mix.relay], "--admin", f"127.0.0.1:{admin}")
    links = {one.name: room.shaped(one.name, link, one.link, mix.window.end) for one in mix.people if one.link}
    clients: list[Child] = []
    for person in mix.people:
        words: list[object] = ["host", "--direct", "--listen", "127.0.0.1:0"]
        if link:
            words = ["call", links.get(person.name, link)]
        words += [word for kind in person.sends for word in sources[kind]]
        words += ["--audio", speech] if person.sends else []
        words += room.recording(person.name) if person.expects else []
        # A host outlasts its guest, whose call would otherwise end in an error.
        seconds = mix.window.end + LINGER_SECONDS * (1 if link else 3)
        clients.append(room.client(person.name, versions[person.version], seconds, *words))
        link = link or clients[-1].first_line()
    for client in clients:
        client.finish(mix.window.end)
    if not relay:
        return []
    relay.check_running()
    return checks.policed_packets(admin)


def _judge(room: Room, mix: Mix, known_faults: list[str]) -> bool:
    notes, faults = [], known_faults + checks.logs(room.folder)
    for viewer, sender in itertools.permutations(mix.people, 2):
        if viewer.expects and sender.sends:
            view = checks.View(room, viewer.name, sender.name, mix.window, viewer.expects)
            notes += [view.video(kind) for kind in sender.sends]
            view.sound()
            view.connection()
            faults += view.faults
    return _report(mix, notes, faults)


def _report(mix: Mix, notes: list[str], faults: list[str]) -> bool:
    print(f"{'FAIL' if faults else 'ok':4}  {mix!s:48}  {', '.join(notes)}", *faults, sep="\n      ", flush=True)
    return not faults
