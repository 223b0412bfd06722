"""Calls over TCP. Ann is behind the router in question, and the other person is beside the relay.

Ann watches, but in a case whose name ends in `-up` she sends.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from .. import figures
from ..figures import Window
from . import internet
from .case import Case, Check
from .internet import Router
from .scene import Scene, Viewer, wait_for

SENDER, VIEWER = "sender", "viewer"
WEB = ("--web", 443)
PLAIN_PORT, SQUID_PORT = 8080, 3128
QUEUE_MS = 300
FAST_KBPS, SLOW_KBPS = 3000, 500
MOST_DELAY_MS = 400

SQUID = """
http_port {address}:{port}
acl https port 443
http_access allow CONNECT https
http_access deny all
visible_hostname router
dns_nameservers 127.0.0.1
pid_filename none
access_log none
cache_log /dev/null
pinger_enable off
shutdown_lifetime 0 seconds
"""

# The `location` is the one in docs/relay.md.
NGINX = """
daemon off;
master_process off;
pid /run/nginx.pid;
events {{}}
http {{
  access_log off;
  client_body_temp_path /run/body;
  proxy_temp_path /run/proxy;
  server {{
    listen 443 ssl;
    ssl_certificate web.pem;
    ssl_certificate_key web.key;
    location / {{
      proxy_pass http://127.0.0.1:{port};
      proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection upgrade;
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
    }}
  }}
}}
"""


def longest_gap(stamps: Sequence[float], window: Window) -> float:
    """Of the gaps between pictures that reach into the window. One that never ends is cut off with the window."""
    gaps = pairwise([0, *stamps, max([window.end, *stamps])])
    return max(after - before for before, after in gaps if after > window.start and before < window.end)


def seconds_until_prompt(delays_ms: dict[int, float | None], window: Window) -> int | None:
    """Until the delay is under its bound for good. Each delay is of the second that ends at its key."""
    seconds = range(window.start + 1, window.end + 1)
    late = [second for second in seconds if (delay := delays_ms.get(second)) is None or delay >= MOST_DELAY_MS]
    return None if window.end in late else max(late, default=window.start) - window.start


def _call(scene: Scene, link: str, window: Window, up: bool, env: Sequence[str] = ()) -> Viewer:
    """Ann's process starts last or with the viewer's, so that her dialling counts towards the first picture."""
    seconds = window.end + 1
    sends = ("call", link, *scene.camera)
    if up:
        scene.person("ann", SENDER, seconds + 5, *sends, env=env)
        return scene.viewer("public", VIEWER, seconds, link, of=SENDER)
    sender, stats = scene.person("public", SENDER, seconds + 20, *sends), scene.folder / f"{SENDER}.jsonl"
    wait_for(sender, "join", lambda: stats.exists() and '"connected":true' in stats.read_text())
    return scene.viewer("ann", VIEWER, seconds, link, of=SENDER, env=env)


def _clear_picture(scene: Scene, link: str, up: bool = False, env: Sequence[str] = ()) -> list[Check]:
    window = Window(10, 20)
    viewer = _call(scene, link, window, up, env)
    viewer.finish()
    pictures = viewer.pictures()
    return [
        Check("first picture, s", viewer.first_picture_seconds, most=2),
        Check("height", figures.sizes(pictures, window)["height"], least=720),
        Check("pictures a second", figures.smoothness(pictures, window)["fps"], least=28),
    ]


def _office(scene: Scene, up: bool) -> list[Check]:
    return _clear_picture(scene, scene.public_relay(*WEB), up)


def _squid(scene: Scene) -> list[Check]:
    address, configuration = internet.inside("ann"), scene.folder / "squid.conf"
    configuration.write_text(SQUID.format(address=address, port=SQUID_PORT))
    scene.server("ann-router", SQUID_PORT, "squid", "-N", "-d", 1, "-f", configuration)
    return _clear_picture(scene, scene.public_relay(*WEB), env=[f"HTTPS_PROXY=http://{address}:{SQUID_PORT}"])


def _nginx(scene: Scene) -> list[Check]:
    configuration, files = scene.folder / "nginx.conf", ("-out", scene.folder / "web.pem")
    configuration.write_text(NGINX.format(port=PLAIN_PORT))
    key = ("-newkey", "rsa:2048", "-nodes", "-keyout", scene.folder / "web.key")
    internet.run("public", "openssl", "req", "-x509", "-subj", "/CN=relay", *key, *files)
    scene.server("public", 443, "nginx", "-e", "stderr", "-c", configuration)
    behind = ("--web-address", f"https://{internet.PUBLIC}", "--trusted-proxy", "127.0.0.1")
    return _clear_picture(scene, scene.public_relay("--web-plain", PLAIN_PORT, *behind))


def _limit(up: bool, kbps: int) -> None:
    internet.limit("ann", "wan" if up else "lan", kbps, QUEUE_MS)


def _fall(scene: Scene, up: bool) -> list[Check]:
    window = Window(15, 35)
    _limit(up, FAST_KBPS)
    viewer = _call(scene, scene.public_relay(*WEB), window, up)
    viewer.wait_until(window.start)
    _limit(up, SLOW_KBPS)
    viewer.finish()
    lines = scene.stats(VIEWER, window)
    delays = {round(line["t"]): remote["latency_ms_p50"] for line in lines for remote in line["remotes"]}
    before = figures.sizes(viewer.pictures(), Window(window.start - 3, window.start))
    return [
        Check("height before the fall", before["height"], least=720),
        Check(f"delay back under {MOST_DELAY_MS} ms after, s", seconds_until_prompt(delays, window), most=5),
    ]


def _loss(scene: Scene, up: bool) -> list[Check]:
    window = Window(5, 45)
    _limit(up, FAST_KBPS)
    internet.drop("ann", "numgen random mod 100 0")
    viewer = _call(scene, scene.public_relay(*WEB), window, up)
    viewer.finish()
    pictures = viewer.pictures()
    return [
        Check("frozen, %", figures.smoothness(pictures, window)["frozen_pct"], most=5),
        Check("height", figures.sizes(pictures, window)["height"]),
    ]


def _udp_cut(scene: Scene, up: bool) -> list[Check]:
    cut, restored = Window(10, 70), Window(70, 100)
    viewer = _call(scene, scene.public_relay(*WEB), restored, up)

    def udp_percent_before(second: int) -> float | None:
        viewer.wait_until(second - 3)
        internet.udp_percent("ann")
        viewer.wait_until(second)
        return internet.udp_percent("ann")

    at_first = udp_percent_before(cut.start)
    internet.drop("ann", "meta l4proto udp")
    viewer.wait_until(cut.end)
    internet.stop_dropping("ann")
    at_last = udp_percent_before(restored.end)
    viewer.finish()
    return [
        Check("bytes over UDP before the cut, %", at_first, least=95),
        Check("longest gap going over to TCP, s", longest_gap(viewer.stamps(), cut), most=3),
        Check("longest gap coming back, s", longest_gap(viewer.stamps(), restored), most=0.5),
        Check("bytes over UDP at the end, %", at_last, least=95),
    ]


def _both_ways(name: str, hold: Callable[..., list[Check]], router: Router) -> list[Case]:
    return [Case(name, partial(hold, up=False), router), Case(f"{name}-up", partial(hold, up=True), router)]


CASES = [
    *_both_ways("office", _office, "office"),
    Case("squid", _squid, "proxied"),
    Case("nginx", _nginx, "office"),
    *_both_ways("fall", _fall, "office"),
    *_both_ways("loss", _loss, "office"),
    *_both_ways("udp-cut", _udp_cut, "cone"),
]
