"""Other projects' clients: Medooze's `whip-whep` publishes from Chromium, and MediaMTX, on Pion, watches."""

import time
from urllib.parse import parse_qs, urlsplit

import numpy as np

from .. import figures, recording
from ..figures import Shown, Window
from ..networks import internet
from ..networks.case import Case, Check
from ..networks.scene import Scene, wait_for
from . import timing
from .ends import DRIVERS, Native

PORT = 8080
ROUTES = f"{internet.PUBLIC}:{PORT}"
WINDOW = Window(4, 10)
AUDIBLE = 0.005

MEDIAMTX = """
{{rtsp: no, rtmp: no, hls: no, webrtc: no, srt: no, logDestinations: [file], logFile: {folder}/mediamtx.txt,
  paths: {{call: {{source: "whep://{routes}/whep/bench", whepBearerToken: "{token}",
                   record: yes, recordPath: "{folder}/%path-%s-%f"}}}}}}
"""


def _relay(scene: Scene) -> tuple[str, str]:
    """A link with no secret, and its token."""
    link = scene.public_relay("--web-plain", ROUTES, "--web-address", f"http://{ROUTES}").partition("#")[0]
    return link, parse_qs(urlsplit(link).query)["token"][0]


def _plays(pictures: list[Shown], sound: timing.Samples, height: int, fps: int) -> list[Check]:
    pictures = [Shown(shown - pictures[0].time, size) for shown, size in pictures]
    return [
        Check("height", figures.sizes(pictures, WINDOW)["height"], least=height),
        Check("pictures a second", figures.smoothness(pictures, WINDOW)["fps"], least=fps),
        Check.that("there is sound", len(sound) > 0 and float(np.std(sound)) > AUDIBLE),
    ]


def _has_gone(native: Native) -> Check:
    """Sooner than a link that just falls silent is given up."""
    time.sleep(2)
    return Check.that("it has gone 2 s after it stops", not native.latest()["remotes"])


def _whip(scene: Scene) -> list[Check]:
    link, token = _relay(scene)
    viewer = Native(scene, "bob", link)
    endpoint = f"http://{ROUTES}/whip/bench?name=studio"
    publisher = scene.start_in("ann", "ann", "node", DRIVERS / "publisher.js", endpoint, token)
    publisher.first_line(patience=60)
    time.sleep(WINDOW.end + 2)
    publisher.stop()
    gone = _has_gone(viewer)
    viewer.leave()
    return [
        *_plays(viewer.watched("studio").pictures, viewer.heard("studio").samples, height=720, fps=28),
        gone,
        Check("errors in the library", len(publisher.log.read_text().splitlines()), most=0),
    ]


def _whep(scene: Scene) -> list[Check]:
    scene.need("mediamtx")
    link, token = _relay(scene)
    # MediaMTX can't record AV1 that has layers, and rav1e codes none. It is too slow for 720p.
    sender = Native(scene, "bob", link, (), "--video", "test", "--audio", "test", "--use", "encode=rav1e")
    configuration = scene.folder / "mediamtx.yml"
    configuration.write_text(MEDIAMTX.format(folder=scene.folder, routes=ROUTES, token=token))
    viewer = scene.start_in("ann", "ann", "mediamtx", configuration)
    wait_for(viewer, "record", lambda: any(scene.folder.glob("call-*.mp4")))
    time.sleep(WINDOW.end + 1)
    viewer.stop()
    gone = _has_gone(sender)
    film = min(scene.folder.glob("call-*.mp4"))
    decoded = recording.decode(film)
    errors = Check("decoding errors", len(decoded.errors), most=0)
    return [*_plays(decoded.shown, timing.read(film), height=180, fps=14), errors, gone]


CASES = [Case("whip", _whip), Case("whep", _whep)]
