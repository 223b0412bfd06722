"""Starts the processes of one encrypted Tactus call on loopback, and reads what they leave."""

import base64
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .figures import Window
from .processes import Child, Children, module

PORT_IN_LINK = re.compile(r":(\d+)/")
# A proxy ends by itself this long after its call should have, in case the benchmark is killed.
SPARE_SECONDS = 5
# A line of statistics is written a little after the second that it covers.
STATS_LAG_SECONDS = 0.5


class Room(Children):
    def relay(self, binaries: Path, *options: object, port: int = 0) -> tuple[Child, str]:
        """The relay, and a link to it with a new secret."""
        serve = ("serve", "--listen", f"127.0.0.1:{port}", "--state", self.folder / "state")
        relay = self.start("relay", binaries / "tactus-relay", *serve, *options)
        secret = base64.urlsafe_b64encode(os.urandom(32)).decode().rstrip("=")
        return relay, f"{relay.first_line()}#{secret}"

    def shaped(self, name: str, link: str, options: Sequence[str], seconds: int, seed: int = 1) -> str:
        """A link to the same call through an emulated link, for the client `name`."""
        port = PORT_IN_LINK.findall(link)[0]
        run = ("--to", port, "--seconds", seconds + SPARE_SECONDS, "--seed", seed, "--log", self.link_log(name))
        proxy = self.start(f"{name}-link", *module("proxy"), *run, *options)
        return PORT_IN_LINK.sub(f":{proxy.first_line()}/", link, count=1)

    def client(self, name: str, binaries: Path, seconds: float, *words: object) -> Child:
        """`words` start with `call` or `host`."""
        own = ("--headless", "--name", name, "--seconds", seconds, "--stats", self.folder / f"{name}.jsonl")
        return self.start(name, binaries / "tactus", *words, *own)

    def recording(self, name: str) -> tuple[object, ...]:
        """The options with which the client `name` records."""
        return "--record", self.folder / name

    def recorded(self, viewer: str, sender: str, suffix: str) -> Path:
        return self.folder / viewer / f"{sender}.{suffix}"

    def link_log(self, name: str) -> Path:
        return self.folder / f"{name}-link.jsonl"

    def stats(self, name: str, window: Window) -> list[dict[str, Any]]:
        lines = map(json.loads, (self.folder / f"{name}.jsonl").read_text().splitlines())
        return [line for line in lines if window.holds(line["t"] - STATS_LAG_SECONDS)]

    def seen(self, viewer: str, sender: str, window: Window) -> list[dict[str, Any]]:
        """What the viewer's statistics say of the sender, for each second in which they were there."""
        remotes = (remote for line in self.stats(viewer, window) for remote in line["remotes"])
        return [remote for remote in remotes if remote["name"] == sender]
