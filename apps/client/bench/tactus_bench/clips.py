"""Makes the test clips from Debian's packages, and keeps them in the cache.

forensics-samples-files is by Joao Eriberto Mota Filho (CC-BY-SA-4.0), python3-imageio is
BSD-2-Clause, and the speech is from codec2-examples.
"""

import shutil
import subprocess
import tempfile
import textwrap
from dataclasses import dataclass
from pathlib import Path

from .machine import CACHE, BenchError, say


@dataclass(frozen=True)
class Source:
    package: str
    path: str


def _sample(path: str) -> Source:
    return Source("forensics-samples-files", f"usr/share/forensics-samples/original-files/{path}")


DOG = _sample("movie1/VID_20191220_170832.mp4")
SCREENCAST = _sample("movie2/movie-hello.mp4")
LAWN = _sample("pic2/IMG_20200608_111614.jpg")
COCKATOO = Source("python3-imageio", "usr/lib/python3/dist-packages/imageio/resources/images/cockatoo.mp4")
FONT = Source("fonts-dejavu-core", "usr/share/fonts/truetype/dejavu/DejaVuSansMono.ttf")
PROSE = Source("base-files", "usr/share/common-licenses/GPL-3")
SPEECH = Source("codec2-examples", "usr/share/codec2/raw/speech_orig_16k.wav")

# Forwards and then backwards, so that the loop has no cut.
THERE_AND_BACK = "split[a][b];[b]reverse[r];[a][r]concat,setpts=N/30/TB"
# A character of DejaVu Sans Mono at 12 pixels, rounded up, and the shortest line.
CELL_WIDTH, CELL_HEIGHT = 7.3, 12
MARGIN = 8
# The top left corner of the clip `flash` is white for the first frames of each loop, and otherwise black.
FLASH_FRAMES = 6


@dataclass(frozen=True)
class Film:
    source: Source
    filters: str
    fps: int = 30


@dataclass(frozen=True)
class Page:
    width: int
    height: int


CLIPS: dict[str, Film | Page] = {
    "camera": Film(DOG, f"scale=1280:720,{THERE_AND_BACK}"),
    "camera1080": Film(DOG, f"trim=end_frame=30,{THERE_AND_BACK}"),
    "flash": Film(
        DOG,
        f"scale=1280:720,{THERE_AND_BACK},"
        f"drawbox=0:0:128:72:black:fill,drawbox=0:0:128:72:white:fill:enable='lt(n,{FLASH_FRAMES})'",
    ),
    "head": Film(
        SCREENCAST,
        f"trim=start_frame=30:end_frame=105,crop=240:136:122:108,scale=1280:720:flags=lanczos,{THERE_AND_BACK}",
    ),
    "motion": Film(COCKATOO, f"trim=start_frame=40:end_frame=115,{THERE_AND_BACK}"),
    "detail": Film(
        LAWN,
        "crop=2800:1600:600:1300,loop=74:1,crop=2560:1440:3*n:n:exact=1,scale=1280:720,"
        f"setpts=N/30/TB,{THERE_AND_BACK}",
    ),
    "dim": Film(
        DOG,
        f"scale=1280:720,{THERE_AND_BACK},loop=1:120,setpts=N/30/TB,"
        "lutyuv=y=16+(val-16)*0.35:u=128+(val-128)*0.4:v=128+(val-128)*0.4,"
        "noise=c0s=7:c1s=4:c2s=4:allf=t:all_seed=1",
    ),
    "screen": Film(SCREENCAST, "fps=15,scale=1920:1080", fps=15),
    "text": Page(1920, 1080),
    "text4k": Page(3840, 2160),
}


def video(name: str) -> Path:
    """The Y4M file of a clip's name, or the file at that path."""
    if name not in CLIPS:
        if not Path(name).is_file():
            raise BenchError(f"there is no clip or file {name}; the clips are {', '.join(CLIPS)}")
        return Path(name).resolve()
    clip, path = CLIPS[name], CACHE / "clips" / f"{name}.y4m"
    if not path.exists():
        say(f"making {path}")
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            source = _film(clip) if isinstance(clip, Film) else _page(clip, Path(scratch))
            command = ["ffmpeg", "-nostdin", "-v", "error", *source, "-an", "-pix_fmt", "yuv420p", path.name]
            subprocess.run(command, cwd=scratch, check=True)
            Path(scratch, path.name).replace(path)
    return path


def speech() -> Path:
    return _unpacked(SPEECH)


def _film(film: Film) -> list[str]:
    return ["-i", str(_unpacked(film.source)), "-r", str(film.fps), "-filter_complex", film.filters]


def _page(page: Page, scratch: Path) -> list[str]:
    columns, rows = int((page.width - 2 * MARGIN) / CELL_WIDTH), page.height // CELL_HEIGHT
    prose = " ".join(_unpacked(PROSE).read_text().split()) + " "
    lines = textwrap.wrap(prose * (columns * rows // len(prose) + 1), columns)
    (scratch / "text").write_text("\n".join(lines[:rows]))
    shutil.copy(_unpacked(FONT), scratch / "font")
    draw = f"drawtext=fontfile=font:textfile=text:expansion=none:fontsize=12:line_spacing=4:x={MARGIN}:y={MARGIN}"
    return ["-f", "lavfi", "-i", f"color=white:{page.width}x{page.height}:r=15", "-vf", draw, "-frames:v", "3"]


def _unpacked(source: Source) -> Path:
    """Packages are unpacked and not installed, since only one file of each is wanted."""
    folder = CACHE / "packages" / source.package
    if not folder.exists():
        say(f"fetching Debian's {source.package}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            fetch = ["apt-get", "download", "-qq", source.package]
            if not shutil.which("apt-get") or subprocess.run(fetch, cwd=scratch, capture_output=True).returncode:
                raise BenchError(f"apt-get cannot download {source.package}; run apt-get update, or give files")
            subprocess.run(["dpkg-deb", "-x", next(Path(scratch).glob("*.deb")), "files"], cwd=scratch, check=True)
            Path(scratch, "files").replace(folder)
    return folder / source.path
