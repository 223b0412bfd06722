"""A microphone and a speaker for one browser, on a PulseAudio server of its own."""

import subprocess
import threading
import time
from pathlib import Path

import numpy as np

from .. import clips
from ..networks.scene import Scene, wait_for
from .timing import HERTZ, Sound, read

# Browsers list no monitor as a microphone.
SCRIPT = """
load-module module-native-protocol-unix socket={socket} auth-anonymous=1
load-module module-null-sink sink_name=speaker rate=48000 channels=1
load-module module-null-sink sink_name=mouth rate=48000 channels=1
load-module module-remap-source source_name=microphone master=mouth.monitor
set-default-sink speaker
set-default-source microphone
"""
SERVER = ("-n", "--daemonize=no", "--use-pid-file=no", "--exit-idle-time=-1", "--disable-shm")
RAW = ("--raw", "--format=s16le", "--channels=1", f"--rate={HERTZ}")
# Devices keep time however busy the machine is.
URGENT = ("nice", "-n", "-15")
SPEECH_LOOPS = 6


class Tap:
    """Records a sink. The piece that came soonest tells when the recording began."""

    def __init__(self, scene: Scene, server: str, sink: str) -> None:
        command = (*URGENT, "parec", "--server", server, "--device", f"{sink}.monitor", "--latency-msec=10", *RAW)
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0)
        scene.callback(self.process.terminate)
        self.data, self.began = bytearray(), float("inf")
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        assert self.process.stdout
        while piece := self.process.stdout.read(1 << 16):
            self.data += piece
            self.began = min(self.began, time.time() - len(self.data) / 2 / HERTZ)

    def sound(self) -> Sound:
        whole = self.data[: len(self.data) // 2 * 2]
        return Sound(self.began if whole else 0, np.frombuffer(whole, "<i2") / 2**15)


class Headset:
    def __init__(self, scene: Scene, name: str) -> None:
        scene.need("pulseaudio")
        self.scene, self.name = scene, name
        socket, script = Path(f"/run/{name}.pulse"), scene.folder / f"{name}.pa"
        script.write_text(SCRIPT.format(socket=socket))
        own = ("env", f"PULSE_RUNTIME_PATH=/run/{name}", f"HOME={scene.folder}")
        server = scene.start(f"{name}-pulse", *own, *URGENT, "pulseaudio", *SERVER, "--file", script)
        wait_for(server, "listen", socket.exists)
        self.server = f"unix:{socket}"
        self.said, self.heard = Tap(scene, self.server, "mouth"), Tap(scene, self.server, "speaker")

    def speak(self) -> None:
        speech = self.scene.folder / f"{self.name}.raw"
        speech.write_bytes((np.tile(read(clips.speech()), SPEECH_LOOPS) * 2**15).astype("<i2").tobytes())
        self.scene.start(f"{self.name}-speech", *URGENT, "pacat", "--server", self.server, "-d", "mouth", *RAW, speech)
