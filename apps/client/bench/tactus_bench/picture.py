"""How good received pictures are, against the clip that was sent.

About 60 evenly spaced pictures are scaled to the clip's size, each is matched to the clip's most
similar frame, and their luma is scored. VMAF's motion term is zero, as for stills.
"""

import json
import math
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import mean

import imageio_ffmpeg
import numpy as np

from .figures import Figures
from .y4m import Clip, Luma

# PyPI's build, since Debian's has no libvmaf.
FFMPEG: list[str] = [imageio_ffmpeg.get_ffmpeg_exe(), "-hide_banner", "-nostdin", "-nostats"]
SAMPLES = 60
# Adds chroma and leaves the luma as it is.
AS_YUV = "scale=in_range=pc:out_range=pc,format=yuv420p"
VMAF = r"libvmaf=model='version=vmaf_v0.6.1\:motion.motion_force_zero=true':log_fmt=json:log_path=log"
# Gives a perfect picture a finite PSNR.
LEAST_SQUARED_ERROR = 0.01


def sampling_step(pictures: int) -> int:
    """Odd, so that both temporal layers are sampled."""
    return max(1, pictures // SAMPLES) | 1


def scaling(clip: Clip, first: str = "null") -> list[str]:
    """FFmpeg's options that print pictures at the clip's size, after the filters `first`."""
    filters = f"{first},scale={clip.width}:{clip.height}:flags=bicubic"
    return ["-vf", filters, "-fps_mode", "passthrough", "-pix_fmt", "yuv420p", "-f", "rawvideo", "-"]


def luma(i420: bytes, clip: Clip) -> Luma:
    return np.frombuffer(i420, np.uint8).reshape(-1, clip.height * 3 // 2, clip.width)[:, : clip.height]


def read_i420(files: list[Path], clip: Clip) -> Luma:
    """The pictures of files that are named WIDTHxHEIGHT.I420."""
    raw = [*FFMPEG, "-v", "error", "-f", "rawvideo", "-pix_fmt", "yuv420p"]
    commands = ([*raw, "-s", file.stem, "-i", str(file), *scaling(clip)] for file in files)
    return luma(b"".join(map(subprocess.check_output, commands)), clip)


def score(pictures: Luma, clip: Clip) -> Figures:
    if not len(pictures):
        return {"vmaf": 0, "psnr_y": 0, "pictures_scored": 0}
    originals = clip.luma[clip.nearest(pictures)]
    psnr = mean(map(_psnr, pictures, originals))
    return {"vmaf": _vmaf(pictures, originals, clip), "psnr_y": psnr, "pictures_scored": len(pictures)}


def _psnr(picture: Luma, original: Luma) -> float:
    error = float(np.square(picture.astype(np.float32) - original).mean())
    return 10 * math.log10(255**2 / max(error, LEAST_SQUARED_ERROR))


def _vmaf(pictures: Luma, originals: Luma, clip: Clip) -> float:
    raw = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", f"{clip.width}x{clip.height}", "-i"]
    graph = f"[0]{AS_YUV}[a];[1]{AS_YUV}[b];[a][b]{VMAF}:n_threads={os.cpu_count() or 1}"
    with tempfile.TemporaryDirectory() as folder:
        np.ascontiguousarray(pictures).tofile(f"{folder}/seen")
        np.ascontiguousarray(originals).tofile(f"{folder}/sent")
        command = [*FFMPEG, "-v", "error", *raw, "seen", *raw, "sent", "-lavfi", graph, "-f", "null", "-"]
        subprocess.run(command, cwd=folder, check=True)
        return float(json.loads(Path(folder, "log").read_text())["pooled_metrics"]["vmaf"]["mean"])
