"""Ann watches Bob in a browser, over a link that slows or loses packets."""

import time
from functools import partial
from itertools import pairwise

from .. import figures
from ..figures import Shown, Window
from ..networks import internet
from ..networks.case import Case, Check
from ..networks.scene import Scene
from .calls import CAMERA, start_relay
from .ends import Guest, Native

FAST_KBPS, SLOW_KBPS, QUEUE_MS = 3000, 400, 200


def _start(scene: Scene, browser: str) -> tuple[str, Native, Guest]:
    internet.limit("ann", "lan", FAST_KBPS, QUEUE_MS)
    link = start_relay(scene, "relay", "--web", 443)
    return link, Native(scene, "bob", link, CAMERA), Guest(scene, "ann", link, (), browser, 720)


def _wait(guest: Guest, second: int) -> None:
    time.sleep(max(0, guest.joined + second - time.time()))


def _pictures(viewer: Native | Guest, joined: float) -> list[Shown]:
    return [Shown(shown - joined, height) for shown, height in viewer.watched("bob").pictures]


def _longest_gap(pictures: list[Shown], window: Window) -> float:
    times = [window.start, *(it.time for it in pictures if window.holds(it.time)), window.end]
    return max(after - before for before, after in pairwise(times))


def _fall(scene: Scene, browser: str) -> list[Check]:
    slow, whole = Window(10, 20), Window(8, 35)
    link, bob, ann = _start(scene, browser)
    # Someone who only watches takes no room in Ann's window.
    invite = ("invite", "bench", "--watch-only", "--secret-of", link, "--state", scene.folder / "state")
    other = Native(scene, "public", internet.run("public", scene.binaries / "tactus-relay", *invite).strip())
    for second, kbps in ((slow.start, SLOW_KBPS), (slow.end, FAST_KBPS)):
        _wait(ann, second)
        internet.limit("ann", "lan", kbps, QUEUE_MS)
    _wait(ann, whole.end + 1)
    for person in (ann, other, bob):
        person.leave()
    shown, others = _pictures(ann, ann.joined), _pictures(other, ann.joined)
    return [
        Check("height before", figures.sizes(shown, Window(whole.start, slow.start))["height"], least=540),
        Check("height meanwhile", figures.sizes(shown, slow)["height"], 180, 540),
        Check("height after", figures.sizes(shown, Window(whole.end - 3, whole.end))["height"], least=540),
        Check("longest freeze, s", _longest_gap(shown, whole), most=0.5),
        Check("another viewer's height", figures.sizes(others, slow)["height"], least=720),
        Check("another viewer frozen, %", figures.smoothness(others, whole)["frozen_pct"], most=0),
    ]


def _loss(scene: Scene, browser: str) -> list[Check]:
    window = Window(5, 35)
    _, bob, ann = _start(scene, browser)
    internet.drop("ann", "numgen random mod 20 0")
    _wait(ann, window.end + 1)
    for person in (ann, bob):
        person.leave()
    shown = _pictures(ann, ann.joined)
    return [
        Check("frozen, %", figures.smoothness(shown, window)["frozen_pct"], most=2),
        Check("height", figures.sizes(shown, window)["height"]),
    ]


CASES = [
    Case(f"{browser}-{name}", partial(hold, browser=browser))
    for browser in ("chromium", "firefox")
    for name, hold in (("fall", _fall), ("loss", _loss))
]
