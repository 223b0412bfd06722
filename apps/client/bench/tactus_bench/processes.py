"""Child processes that never outlive a benchmark."""

import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .machine import BenchError

# How long a program gets to print its first line, or to end once it should have.
PATIENCE_SECONDS = 15


def exit_on_signals() -> None:
    """By default these end Python without unwinding, which would leave the children running."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))


def module(name: str) -> list[str]:
    """The command that runs a module of this package."""
    return [sys.executable, "-P", "-m", f"{__package__}.{name}"]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Child:
    def __init__(self, name: str, command: Sequence[object], folder: Path) -> None:
        self.name, self.log = name, folder / f"{name}.log"
        with self.log.open("w") as log:
            words = [str(word) for word in command]
            self.process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, text=True
            )

    def first_line(self, patience: float = PATIENCE_SECONDS) -> str:
        assert self.process.stdout
        watchdog = threading.Timer(patience, self.process.kill)
        watchdog.start()
        try:
            line: str = self.process.stdout.readline().strip()
        finally:
            watchdog.cancel()
        if not line:
            raise self.failure("did not start")
        return line

    def finish(self, seconds: float = 0) -> None:
        """Waits for a program that should end well within `seconds`."""
        try:
            status = self.process.wait(seconds + PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise self.failure("did not end") from None
        if status:
            raise self.failure(f"ended with status {status}")

    def check_running(self) -> None:
        if self.process.poll() is not None:
            raise self.failure(f"ended early with status {self.process.returncode}")

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.communicate(timeout=PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def failure(self, what: str) -> BenchError:
        last_words = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
        return BenchError(f"{self.name} {what}: {last_words or 'it logged nothing'}")


class Children(ExitStack):
    """Stops on exit what it has started. Each child's standard error goes to NAME.log in `folder`."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def start(self, name: str, *command: object) -> Child:
        child = Child(name, command, self.folder)
        self.callback(child.stop)
        return child
