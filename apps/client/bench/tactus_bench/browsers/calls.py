"""Encrypted calls with the relay's page. Ann is at home, Bob is in another home, and one sends at a time."""

import time
from collections.abc import Sequence
from functools import partial
from statistics import median

from pesq import PesqError, pesq

from .. import figures
from ..figures import Shown, Window
from ..networks import internet
from ..networks.case import Case, Check
from ..networks.scene import Scene
from . import timing
from .ends import Guest, Native, Watched
from .timing import Sound, Trace

# In seconds from when the second person joins.
WINDOW = Window(7, 19)
LIPS_MS = 80
# At 720p, two browsers with no GPU need more than two cores.
PAIR_HEIGHT = 360
NATS_PORT = 4222
CAMERA, SCREEN = ["camera"], ["screen"]


def start_relay(scene: Scene, name: str, *options: object, invite: Sequence[str] = ("--encrypt",)) -> str:
    relay, state = scene.binaries / "tactus-relay", ("--state", scene.folder / "state")
    scene.start_in("public", name, relay, "serve", "--address", internet.PUBLIC, *state, *options).first_line()
    return internet.run("public", relay, "invite", "bench", "--web", *invite, *state).strip()


def _join(scene: Scene, program: str, home: str, link: str, height: int, sends: Sequence[str] = ()) -> Native | Guest:
    if program == "native":
        return Native(scene, home, link, sends)
    return Guest(scene, home, link, sends, program, height)


def _hold(*people: Native | Guest) -> float:
    """Until the window is over. Returns when the last of them joined."""
    joined = people[-1].joined
    time.sleep(max(0, joined + WINDOW.end + timing.LATEST - time.time()))
    for person in people:
        person.leave()
    return joined


def _picture(watched: Watched, joined: float, what: str, height: int, fps: int) -> list[Check]:
    pictures = [Shown(shown - joined, size) for shown, size in watched.pictures]
    return [
        Check(f"{what}height", figures.sizes(pictures, WINDOW)["height"], least=height),
        Check(f"{what}pictures a second", figures.smoothness(pictures, WINDOW)["fps"], least=fps),
    ]


def _pesq(sent: Sound, heard: Sound, start: float) -> float | None:
    delays = [timing.sound_delay(sent, heard, start + second) for second in range(WINDOW.seconds)]
    delay = median([it for it in delays if it is not None] or [0])
    try:
        original, received = sent.between(start, WINDOW.seconds), heard.between(start + delay, WINDOW.seconds)
        return float(pesq(timing.HERTZ, original, received, "wb")) if received.any() else None
    except PesqError:
        return None


def _judge(sender: Native | Guest, viewer: Native | Guest, joined: float, height: int) -> list[Check]:
    sent, watched, heard = sender.sent(), viewer.watched(sender.name), viewer.heard(sender.name)
    lips = timing.lips_ms(sent, Trace(watched.flashes, heard), joined + WINDOW.start, joined + WINDOW.end)
    first = watched.pictures[0].time - joined if watched.pictures else None
    return [
        Check("first picture after joining, s", first, most=1.5),
        *_picture(watched, joined, "", height, fps=28),
        Check("PESQ", _pesq(sent.sound, heard, joined + WINDOW.start), least=3.8),
        Check("flashes timed", len(lips), least=4),
        Check("sound after picture, median, ms", median(lips) if lips else None, -LIPS_MS, LIPS_MS),
        Check("sound after picture, worst, ms", max(lips, key=abs, default=None), -LIPS_MS, LIPS_MS),
    ]


def _watches(scene: Scene, ann: str, bob: str, height: int = 720, links: Sequence[str] = ()) -> list[Check]:
    links = links or [start_relay(scene, "relay", "--web", 443)] * 2
    sender = _join(scene, bob, "bob", links[0], height, CAMERA)
    viewer = _join(scene, ann, "ann", links[1], height)
    return _judge(sender, viewer, _hold(sender, viewer), height)


def _sends(scene: Scene, ann: str, bob: str, height: int = 720) -> list[Check]:
    link = start_relay(scene, "relay", "--web", 443)
    viewer = _join(scene, bob, "bob", link, height)
    sender = _join(scene, ann, "ann", link, height, CAMERA)
    return _judge(sender, viewer, _hold(viewer, sender), height)


def _screens(scene: Scene, browser: str) -> list[Check]:
    link = start_relay(scene, "relay", "--web", 443)
    bob, ann = _join(scene, "native", "bob", link, 1080, SCREEN), _join(scene, browser, "ann", link, 1080, SCREEN)
    joined = _hold(bob, ann)
    return [
        *_picture(ann.watched("bob", "screen"), joined, "in the browser: ", height=1080, fps=5),
        *_picture(bob.watched("ann", "screen"), joined, "from the browser: ", height=1080, fps=5),
    ]


def _cluster(scene: Scene) -> list[Check]:
    scene.server("public", NATS_PORT, "nats-server", "--jetstream", "--store_dir", scene.folder / "nats")
    nats = ("--nats", f"nats://127.0.0.1:{NATS_PORT}")
    first = start_relay(scene, "first", *nats, "--web", 443)
    second = start_relay(
        scene, "second", *nats, "--web", 8443, "--listen", "0.0.0.0:4434", invite=("--secret-of", first)
    )
    return _watches(scene, "chromium", "chromium", PAIR_HEIGHT, (first, second))


def _office(scene: Scene, up: bool) -> list[Check]:
    checks = (_sends if up else _watches)(scene, "chromium", "native")
    return [*checks, Check("bytes over UDP, %", internet.udp_percent("ann"), most=0)]


CASES = [
    # Shows what the method makes of a call with no browser.
    Case("native", partial(_watches, ann="native", bob="native")),
    *(
        case
        for browser in ("chromium", "firefox")
        for case in (
            Case(browser, partial(_watches, ann=browser, bob="native")),
            Case(f"{browser}-up", partial(_sends, ann=browser, bob="native")),
            Case(f"{browser}-screens", partial(_screens, browser=browser)),
        )
    ),
    Case("pair", partial(_watches, ann="firefox", bob="chromium", height=PAIR_HEIGHT)),
    Case("pair-up", partial(_sends, ann="firefox", bob="chromium", height=PAIR_HEIGHT)),
    Case("cluster", _cluster),
    Case("office", partial(_office, up=False), "office"),
    Case("office-up", partial(_office, up=True), "office"),
]
