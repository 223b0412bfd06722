"""A Y4M clip, and which of its frames a received picture shows."""

from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .machine import BenchError

# Frames by rows by columns.
Luma = NDArray[np.uint8]

FRAME_MARK = b"FRAME\n"
LONGEST_HEADER = 1024
# Pictures are matched by the sums of blocks with sides this long, which coding changes little.
BLOCK = 4
# How many of the clip's frames are compared at once. More would take memory and gain no speed.
BATCH = 32


class Clip:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            header = file.readline(LONGEST_HEADER)
        try:
            magic, *words = header.decode().split()
            fields = {word[0]: word[1:] for word in words}
            if magic != "YUV4MPEG2" or fields.get("C", "420") not in ("420", "420jpeg", "420mpeg2", "420paldv"):
                raise ValueError
            self.width, self.height = int(fields["W"]), int(fields["H"])
            ticks, seconds = map(int, fields["F"].split(":"))
            self.fps = ticks / seconds
            area = self.width * self.height
            frames = np.memmap(path, np.uint8, "r", len(header)).reshape(-1, len(FRAME_MARK) + area * 3 // 2)
            self.luma: Luma = frames[:, len(FRAME_MARK) :][:, :area].reshape(-1, self.height, self.width)
            if not len(frames) or self.width % 2 or self.height % 2:
                raise ValueError
        except (ValueError, KeyError, ZeroDivisionError):
            raise BenchError(f"{path} is not whole 8-bit 4:2:0 Y4M with even sides; convert it with ffmpeg") from None

    @cached_property
    def _thumbnails(self) -> NDArray[np.uint16]:
        return _thumbnails(self.luma)

    def nearest(self, pictures: Luma) -> list[int]:
        """For each picture, the frame whose thumbnail differs least from its own, by squared error."""
        seen = _thumbnails(pictures).astype(np.float64)
        distances = []
        for first in range(0, len(self.luma), BATCH):
            known = self._thumbnails[first : first + BATCH].astype(np.float64)
            # |k - s|^2 less |s|^2, which is the same for every frame. All are integers under 2^53, so it is exact.
            distances.append(np.einsum("ij,ij->i", known, known)[:, None] - 2 * known @ seen.T)
        return [int(index) for index in np.concatenate(distances).argmin(0)]


def _thumbnails(frames: Luma) -> NDArray[np.uint16]:
    rows, columns = (side // BLOCK for side in frames.shape[1:])
    sums = np.zeros((len(frames), rows, columns), np.uint16)
    for frame, total in zip(frames, sums, strict=True):
        bands = frame[: rows * BLOCK].reshape(rows, BLOCK, -1).sum(1, dtype=np.uint16)
        for column in range(BLOCK):
            total += bands[:, column : columns * BLOCK : BLOCK]
    return sums.reshape(len(frames), -1)
