"""Runs call.html in Chromium. It must be started in a network namespace that has only loopback.

Its one argument is a folder that holds config.json. It leaves there call.json, link.jsonl and the
sampled pictures, as WIDTHxHEIGHT.I420.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

from . import cpu
from .machine import BenchError
from .processes import Children, exit_on_signals, module

PAGE = Path(__file__).with_name("call.html")
# The proxy's ports. Any are free, since nothing else is in the namespace.
PORTS = {"listen": 5000, "via": 5001}
# For Chromium to start, and to hand over the pictures afterwards.
SPARE_SECONDS = 40
# For the proxy to log its last second.
LAST_LOG_SECONDS = 0.3
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--allow-loopback-in-peer-connection",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
    "--autoplay-policy=no-user-gesture-required",
)


class Call(Children):
    """Does what the page asks for."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.config: dict[str, Any] = json.loads((folder / "config.json").read_text()) | PORTS
        self.readings: list[cpu.Reading] = []
        self.result: dict[str, Any] = {}

    def open(self, url: str) -> None:
        profile = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        command = [
            "chromium",
            *FLAGS,
            # Chromium refuses to run as root with its sandbox.
            *(["--no-sandbox"] if os.geteuid() == 0 else []),
            f"--user-data-dir={profile}",
            f"--use-file-for-fake-audio-capture={self.config['audio']}",
            f"--use-file-for-fake-video-capture={self.config['video']}",
            url,
        ]
        with (self.folder / "chromium.log").open("w") as log:
            self.chromium = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
        self.callback(self._close)

    def _close(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.chromium.pid, signal.SIGKILL)
        self.chromium.wait()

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
        elif path == "/result":
            self.result = json.loads(body)


def _server(call: Call) -> HTTPServer:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.reply(json.dumps(call.config).encode() if self.path == "/config" else PAGE.read_bytes())

        def do_POST(self) -> None:
            call.receive(self.path, self.rfile.read(int(self.headers["Content-Length"])))
            self.reply(b"")

        def reply(self, body: bytes) -> None:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.timeout = 1
    return server


def _hold(folder: Path) -> None:
    call = Call(folder)
    with call, _server(call) as server:
        call.open(f"http://127.0.0.1:{server.server_port}/")
        deadline = time.monotonic() + call.config["seconds"] + SPARE_SECONDS
        while not call.result and time.monotonic() < deadline and call.chromium.poll() is None:
            server.handle_request()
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
