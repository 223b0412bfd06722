"""A screen shared under sway, and a window under X11."""

import json
import math
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import recording
from ..networks.case import Check
from ..picture import FFMPEG
from ..processes import Child
from . import portal
from .desk import Desk, seconds_until, wait_for

WIDTH, HEIGHT = 1280, 720
# The terminal's own cursor is hidden, since it changes with the focus.
TEXT = "tput civis; head -n 40 /usr/share/common-licenses/Apache-2.0; sleep 100"
PORTAL = ("--dest=org.freedesktop.portal.Desktop", "/org/freedesktop/portal/desktop")
SWAY = f"""
xwayland disable
output HEADLESS-1 resolution {WIDTH}x{HEIGHT}
"""
# Time for a still picture to be coded finely and to arrive.
SHARPEN_SECONDS = 3


def _start_sway(desk: Desk, chooser: str) -> Child:
    """Returns the portal's back end. `chooser` stands in for its dialog, and prints the screen to share."""
    desk.environment |= {"XDG_CURRENT_DESKTOP": "sway", "WAYLAND_DISPLAY": "wayland-1", "SWAYSOCK": desk.home / "ipc"}
    desk.start_pipewire()
    desk.write("sway", SWAY)
    desk.start("sway", "env", "WLR_BACKENDS=headless", "WLR_RENDERER=pixman", "sway", "-c", "sway")
    wait_for("sway", lambda: "HEADLESS-1" in desk.ask("swaymsg", "-t", "get_outputs"))
    desk.write("chooser", f"echo >>asked; {chooser}")
    desk.write("portal", "[screencast]\nchooser_type=simple\nchooser_cmd=sh chooser\n")
    back_end = desk.start("portal", shutil.copy(portal.back_end(), desk.home), "-c", "portal", "-l", "INFO")
    wait_for("the portal", lambda: "desktop.wlr" in _bus_names(desk))
    desk.ask("dbus-send", "--print-reply", *PORTAL, "org.freedesktop.DBus.Peer.Ping")
    return back_end


def _bus_names(desk: Desk) -> str:
    return desk.ask("dbus-send", "--print-reply", "--dest=org.freedesktop.DBus", "/", "org.freedesktop.DBus.ListNames")


def _times_asked(desk: Desk) -> int:
    return len((desk.home / "asked").read_text()) if (desk.home / "asked").exists() else 0


def _height_seen(desk: Desk) -> int:
    """Of Ann's share, by Bob's last statistics. 0 if she has none."""
    path = desk.room.folder / "bob.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    remotes = json.loads(lines[-1])["remotes"] if lines else []
    return next((int(remote["screen"]["height"]) for remote in remotes if remote.get("screen")), 0)


def _grey(image: Path) -> NDArray[np.float64]:
    command = [*FFMPEG, "-v", "error", "-i", str(image), "-pix_fmt", "gray", "-c:v", "pgm", "-f", "image2pipe", "-"]
    _, size, _, pixels = subprocess.run(command, capture_output=True, check=True).stdout.split(b"\n", 3)
    return np.frombuffer(pixels, np.uint8).reshape(-1, int(size.split()[0])).astype(np.float64)


def _last_seen(desk: Desk, name: str) -> NDArray[np.float64]:
    """Bob's last picture of the share, which is kept as NAME.png."""
    time.sleep(SHARPEN_SECONDS)
    image = desk.room.folder / f"{name}.png"
    output = ("-noautoscale", "-fps_mode", "passthrough", "-compression_level", "1", "-update", "1", "-y", str(image))
    recording.decode(desk.room.recorded("bob", "ann", "screen.ivf"), output)
    return _grey(image)


def _psnr(seen: NDArray[np.float64], true: NDArray[np.float64]) -> float | None:
    return 10 * math.log10(255**2 / max(np.square(seen - true).mean(), 0.01)) if seen.shape == true.shape else None


def wayland(desk: Desk) -> list[Check]:
    back_end = _start_sway(desk, "echo HEADLESS-1")
    desk.start("terminal", "foot", "--font", "monospace:pixelsize=13", "sh", "-c", TEXT)
    listed = desk.ask(desk.tactus, "devices")
    desk.bob()
    ann = desk.ann("--headless", "--screen", "display")
    checks = [
        Check.that("a screen is listed", "A screen" in listed),
        Check("seconds to the whole screen", seconds_until(lambda: _height_seen(desk) == HEIGHT), most=10),
    ]
    if not checks[-1].passed:
        return checks
    seen = _last_seen(desk, "seen")
    desk.ask("grim", "-c", "true.png")
    checks.append(Check("PSNR against a screenshot, dB", _psnr(seen, _grey(desk.home / "true.png")), least=35))
    checks.append(Check("share of pixels that are text", float((seen > 128).mean()), 0.005, 0.2))
    checks.append(Check.that("the pointer is asked for", "cursor_mode:2" in back_end.log.read_text()))
    desk.ask("swaymsg", "output HEADLESS-1 resolution 1024x640")
    checks.append(Check("seconds to follow a new size", seconds_until(lambda: _height_seen(desk) == 640), most=5))
    back_end.stop()
    checks.append(Check("seconds to end with the portal", seconds_until(lambda: _height_seen(desk) == 0), most=5))
    ann.check_running()
    checks.append(Check.that("the sharer is told", desk.ann_was_told("desktop ended your share")))
    return [*checks, Check("times asked", _times_asked(desk), 1, 1)]


def cancelled(desk: Desk) -> list[Check]:
    _start_sway(desk, "sleep 10")
    connections = _bus_names(desk).count('":')
    ann = desk.ann("--headless", "--screen", "display")
    pointed = seconds_until(lambda: desk.ann_was_told("Choose what to share"))
    told = seconds_until(lambda: desk.ann_was_told("Nothing is shared"))
    time.sleep(3)
    ann.check_running()
    return [
        Check.that("the sharer is pointed to the dialog", pointed is not None),
        Check("seconds to be told, with a dialog of 10", told, 8, 13),
        Check("connections left on the bus", _bus_names(desk).count('":') - connections, most=0),
        Check("times asked", _times_asked(desk), 1, 1),
    ]


def window(desk: Desk) -> list[Check]:
    desk.start_x()
    desk.start("manager", "openbox")
    wait_for("openbox", lambda: desk.ask("xdotool", "get_num_desktops"))
    colours = ("-bg", "white", "-fg", "black", "-fa", "monospace", "-fs", "10")
    notes = desk.start("notes", "xterm", "-T", "Meeting notes", *colours, "-e", "sh", "-c", TEXT)

    def do(action: str, *words: object) -> None:
        desk.ask("xdotool", "search", "--name", "Meeting notes", action, *words)

    def is_followed() -> bool:
        """The terminal rounds its height to whole lines, and the encoder to 4 pixels."""
        geometry = desk.ask("xdotool", "search", "--name", "Meeting notes", "getwindowgeometry")
        return 0 <= int(geometry.rpartition("x")[2]) - _height_seen(desk) < 4

    listed = seconds_until(lambda: "Meeting notes" in desk.ask(desk.tactus, "devices"))
    # Part of it is off the screen.
    do("windowsize", "--sync", "%1", 640, 400, "windowmove", "%1", -40, 100)
    desk.ask("xdotool", "mousemove", 1200, 700)
    desk.bob()
    ann = desk.ann("--headless", "--screen", "window:notes")
    checks = [
        Check.that("it is listed", listed is not None),
        Check("seconds to the window", seconds_until(is_followed), most=10),
    ]
    if not checks[-1].passed:
        return checks
    alone = _last_seen(desk, "alone")
    desk.start("private", "xterm", "-T", "Private", "-bg", "black", "-geometry", "40x10+100+200")
    checks.append(Check("PSNR when covered by another, dB", _psnr(_last_seen(desk, "covered"), alone), least=35))
    do("mousemove", "--window", "%1", 600, 60)
    moved = np.argwhere(np.abs(_last_seen(desk, "pointer") - alone) > 100)
    miss = float(np.abs(moved.mean(axis=0) - (60, 600)).max()) if len(moved) else None
    checks.append(Check("pixels from the pointer to its picture", miss, most=10))
    do("windowsize", "--sync", "%1", 800, 480)
    checks.append(Check("seconds to follow a new size", seconds_until(is_followed), most=5))
    do("windowminimize")
    checks.append(Check("seconds to say that it is hidden", seconds_until(lambda: desk.ann_was_told("hidden")), most=2))
    do("windowactivate", "--sync", "%1", "windowsize", "--sync", "%1", 640, 400)
    checks.append(Check("seconds to show it again", seconds_until(is_followed), most=5))
    notes.stop()
    checks.append(Check("seconds to end when it closes", seconds_until(lambda: _height_seen(desk) == 0), most=3))
    ann.check_running()
    return [*checks, Check.that("the sharer is told", desk.ann_was_told("was closed"))]
