"""Measures a WebRTC call between two peers in one Chromium, with AV1 in the mode L1T2."""

import json
import os
from pathlib import Path
from statistics import median
from typing import Any

from . import cpu, figures, picture
from .browser import SPARE_SECONDS
from .cases import Case
from .figures import Figures, Shown
from .processes import Children, module
from .proxy import read_log
from .settings import Settings


def measure(case: Case, settings: Settings, folder: Path) -> Figures:
    clip, window = settings.clip, case.window
    config = {
        "video": str(clip.path),
        "audio": str(settings.audio),
        "width": clip.width,
        "height": clip.height,
        "fps": clip.fps,
        "screen": settings.screen,
        "max_kbps": settings.chromium_max_kbps,
        "link": case.link,
        "seed": settings.seed,
        "settled": window.start,
        "seconds": window.end,
        "every": picture.sampling_step(int(window.seconds * clip.fps)),
    }
    (folder / "config.json").write_text(json.dumps(config))
    with Children(folder) as children:
        children.start("browser", *_isolation(), *module("browser"), folder).finish(window.end + SPARE_SECONDS)

    call = json.loads((folder / "call.json").read_text())
    shown = [Shown(*frame) for frame in call["frames"]]
    delays = ([ms for time, ms in call["delays"] if int(time) == second] for second in range(*window))
    return {
        **picture.score(picture.read_i420(sorted(folder.glob("*.I420")), clip), clip),
        **figures.smoothness(shown, window),
        **figures.sizes(shown, window),
        **figures.recovery(shown, case.dip_end, window),
        **figures.delay([median(second) for second in delays if second]),
        **_from_statistics(call["samples"], window.start),
        **figures.link_use(read_log(folder / "link.jsonl", "down"), window),
        **cpu.cores(*call["cpu"]),
    }


def _isolation() -> list[str]:
    """The start of a command that runs with loopback as its only network."""
    loopback = ["--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if os.geteuid() == 0:
        return ["unshare", *loopback]
    # The user stays who they are, so that Chromium keeps its sandbox, and has capabilities only for `ip`.
    drop = ["setpriv", "--inh-caps=-all", "--ambient-caps=-all"]
    return ["unshare", "--map-current-user", "--keep-caps", *loopback, *drop]


def _from_statistics(samples: list[dict[str, Any]], settled: int) -> Figures:
    """`samples` holds what getStats gave at each second."""

    def ratio(top: str, bottom: str, start: int, scale: int) -> float | None:
        first, last = (samples[at]["receiver"].get("inbound-rtp audio", {}) for at in (start, -1))
        above, below = (last.get(name, 0) - first.get(name, 0) for name in (top, bottom))
        return scale * above / below if below else None

    return {
        "concealed_pct": ratio("concealedSamples", "totalSamplesReceived", 0, 100),
        "audio_buffer_ms": ratio("jitterBufferDelay", "jitterBufferEmittedCount", settled, 1000),
        "keyframes": samples[-1]["sender"].get("outbound-rtp video", {}).get("keyFramesEncoded"),
    }
