"""Runs call.html in Chromium. It must be started in a network namespace that has only loopback.

Its one argument is a folder that holds config.json. It leaves there call.json, link.jsonl and the
sampled pictures, as WIDTHxHEIGHT.I420.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

from . import cpu
from .machine import BenchError
from .page import Page
from .processes import exit_on_signals, module

PAGE = Path(__file__).with_name("call.html")
# The proxy's ports. Any are free, since nothing else is in the namespace.
PORTS = {"listen": 5000, "via": 5001}
# For Chromium to start, and to hand over the pictures afterwards.
SPARE_SECONDS = 40
# For the proxy to log its last second.
LAST_LOG_SECONDS = 0.3
CALL_FLAGS = (
    "--allow-loopback-in-peer-connection",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
)


class Call(Page):
    """Does what the page asks for."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.config: dict[str, Any] = json.loads((folder / "config.json").read_text()) | PORTS
        self.readings: list[cpu.Reading] = []

    def answer(self, path: str) -> bytes:
        return json.dumps(self.config).encode() if path == "/config" else PAGE.read_bytes()

    def receive(self, path: str, body: bytes) -> None:
        if path == "/link":
            ports = ("--listen", PORTS["listen"], "--via", PORTS["via"], "--to", int(body))
            run = ("--seconds", self.config["seconds"] + SPARE_SECONDS, "--seed", self.config["seed"])
            log = ("--log", self.folder / "link.jsonl")
            self.start("link", *module("proxy"), *ports, *run, *log, *self.config["link"]).first_line()
        elif path == "/cpu":
            self.readings.append(cpu.reading(ends=cpu.of_session(self.chromium.pid)))
        elif path.startswith("/picture/"):
            with (self.folder / Path(path).name).open("ab") as pictures:
                pictures.write(body)


def _hold(folder: Path) -> None:
    with Call(folder) as call:
        sources = (f"--use-file-for-fake-{kind}-capture={call.config[kind]}" for kind in ("audio", "video"))
        call.run(call.config["seconds"] + SPARE_SECONDS, *CALL_FLAGS, *sources)
        time.sleep(LAST_LOG_SECONDS)
    if "connected" not in call.result:
        raise BenchError(f"{call.result.get('error', 'no call was made')}; --out keeps chromium.log")
    (folder / "call.json").write_text(json.dumps(call.result | {"cpu": call.readings}))


if __name__ == "__main__":
    exit_on_signals()
    try:
        _hold(Path(sys.argv[1]))
    except (BenchError, OSError) as error:
        sys.exit(str(error))
