"""A page in headless Chromium, and the server on loopback that it talks to."""

import json
import os
import signal
import subprocess
import tempfile
import time
from abc import abstractmethod
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

from .processes import Children

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--autoplay-policy=no-user-gesture-required",
)


class Page(Children):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.result: dict[str, Any] = {}

    @abstractmethod
    def answer(self, path: str) -> bytes:
        """What the page gets for a GET. Its own path is /."""

    def receive(self, path: str, body: bytes) -> None:
        """Takes any POST but the result."""

    def run(self, seconds: float, *flags: str) -> None:
        """Returns when the page has posted JSON to /result, or after `seconds`."""
        server = self.enter_context(_server(self))
        self._open(f"http://127.0.0.1:{server.server_port}/", *flags)
        deadline = time.monotonic() + seconds
        while not self.result and time.monotonic() < deadline and self.chromium.poll() is None:
            server.handle_request()

    def _open(self, url: str, *flags: str) -> None:
        profile = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        # Chromium refuses to run as root with its sandbox.
        sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
        command = ["chromium", *FLAGS, *sandbox, f"--user-data-dir={profile}", *flags, url]
        with (self.folder / "chromium.log").open("w") as log:
            self.chromium = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
        self.callback(self._close)

    def _close(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.chromium.pid, signal.SIGKILL)
        self.chromium.wait()


def _server(page: Page) -> HTTPServer:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.reply(page.answer(self.path))

        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if self.path == "/result":
                page.result = json.loads(body)
            else:
                page.receive(self.path, body)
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
