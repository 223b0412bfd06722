"""The command line of `./run bench`."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from . import binaries, cases, clips, cluster, release, table
from .compare import Comparison
from .desktop import run as desktop
from .folders import Folders
from .machine import BenchError, say
from .networks import run as networks
from .networks.case import all_cases
from .processes import exit_on_signals
from .recordings import trials
from .settings import Settings
from .y4m import Clip

HOPS = ("viewer", "sender")
# The most that the released Tactus codes for a 720p camera.
CHROMIUM_MAX_KBPS = 1650
INTERRUPTED = 130
# Those whose cases run in network namespaces.
SUITES = {
    "networks": ("hold calls from homes and offices", "docs/benchmarks.md"),
    "browsers": ("hold calls with browsers, and with WHIP and WHEP clients", "docs/browsers.md"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="./run bench", description="Real calls; see docs/benchmarks.md.")
    commands = parser.add_subparsers(required=True)
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--bin", type=Path, metavar="DIR", help="use the tactus and tactus-relay there, and build none")
    shared.add_argument("--out", type=Path, metavar="DIR", help="keep each call's recordings and logs there")

    chromium = commands.add_parser("chromium", parents=[shared], help="compare Tactus with Chromium")
    chromium.set_defaults(run=_compare)
    add = chromium.add_argument
    listed = f"{', '.join(cases.CASES)}, {cases.MIXED}, a trace's path, or 'SECONDS OPTIONS'"
    steady = [f"steady-{kbps}" for kbps in cases.STEADY_KBPS]
    add("cases", nargs="*", default=steady, metavar="CASE", help=f"{listed} (default: the steady ones)")
    add("--clip", default="camera", metavar="NAME|FILE", help=f"{', '.join(clips.CLIPS)} or a Y4M file")
    add("--audio", type=Path, metavar="FILE", help="a WAV file, in place of the speech")
    add("--screen", action="store_true", help="send the clip as a shared screen")
    add("--hop", choices=HOPS, help="put Tactus's bottleneck only on this hop")
    add("--only", choices=("tactus", "chromium"), help="skip the other program")
    add("--seconds", type=int, metavar="N", help="the length of each call")
    add("--settle", type=int, default=cases.SETTLED, metavar="N", help="measure from this second (default: 15)")
    add("--seed", type=int, default=1, metavar="N", help="for the link's loss and jitter")
    add("--use", action="append", default=[], metavar="JOB=VARIANT", help="for Tactus's clients")
    add("--relay-use", action="append", default=[], metavar="JOB=VARIANT", help="for Tactus's relay")
    add("--max-kbps", type=int, default=CHROMIUM_MAX_KBPS, metavar="N", help="Chromium's cap (default: %(default)s)")
    add("--json", action="store_true", help="print a line of JSON as each call ends, and no table")

    old = commands.add_parser("release", parents=[shared], help=f"hold calls with the programs of {binaries.RELEASE}")
    old.set_defaults(run=_release)
    old.add_argument("words", nargs="*", metavar="WORD", help="only the calls whose names hold all of these")
    old.add_argument("--old", type=Path, metavar="DIR", help="use the released binaries there, and build none")

    for suite, (purpose, manual) in SUITES.items():
        isolated = commands.add_parser(suite, parents=[shared], help=purpose)
        isolated.set_defaults(run=_suite, suite=suite)
        isolated.add_argument("cases", nargs="*", metavar="CASE", help=f"see {manual} (default: all)")

    relays = commands.add_parser("cluster", parents=[shared], help="restart a cluster's relays under meetings")
    relays.set_defaults(run=_cluster)
    relays.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(cluster.CASES)} (default: all)")
    relays.add_argument("--old", type=Path, metavar="DIR", help="use the released binaries there, and build none")

    desk = commands.add_parser("desktop", parents=[shared], help="share screens and use sound servers")
    desk.set_defaults(run=_desktop)
    desk.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(desktop.CASES)} (default: all)")

    films = commands.add_parser("recording", parents=[shared], help="record rough calls, and play the files")
    films.set_defaults(run=_recording)
    films.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(trials.CASES)} (default: all)")

    make = commands.add_parser("clips", help="make clips and print their paths")
    make.set_defaults(run=_clips)
    make.add_argument("names", nargs="*", default=list(clips.CLIPS), metavar="NAME")
    return parser


def _rows(args: argparse.Namespace) -> Iterator[table.Row]:
    chosen = [cases.find(name, args.seconds, args.settle) for name in args.cases if name != cases.MIXED]
    mixed = [f"steady-{kbps}" for kbps in cases.MIXED_KBPS if cases.MIXED in args.cases]
    together = [cases.find(name, args.seconds, args.settle) for name in mixed]
    if together and args.only == "chromium":
        raise BenchError(f"the case {cases.MIXED} is only for Tactus; leave out it or --only")
    settings = Settings(
        clip=Clip(clips.video(args.clip)),
        audio=args.audio.resolve(strict=True) if args.audio else clips.speech(),
        screen=args.screen,
        seed=args.seed,
        binaries=Path() if args.only == "chromium" else binaries.current(args.bin),
        client_variants=args.use,
        relay_variants=args.relay_use,
        chromium_max_kbps=args.max_kbps,
    )
    comparison = Comparison(settings, Folders(args.out))
    for case in chosen:
        if args.only != "tactus":
            yield comparison.chromium(case)
        if args.only != "chromium":
            yield from (comparison.tactus(case, hop) for hop in HOPS if args.hop in (None, hop))
    if together:
        yield from comparison.mixed(together)


def _compare(args: argparse.Namespace) -> bool:
    rows = []
    try:
        for row in _rows(args):
            rows.append(row)
            if args.json:
                print(row.as_json(), flush=True)
    finally:
        # Also after a failure or an interrupt, since each row took most of a minute.
        if rows and not args.json:
            print(table.markdown(rows))
    return True


def _release(args: argparse.Namespace) -> bool:
    chosen = [mix for mix in release.mixes() if all(word in str(mix) for word in args.words)]
    if not chosen:
        raise BenchError("no call's name holds all of those words; try new-relay, old-sender, host or thin")
    versions = {release.NEW: binaries.current(args.bin), release.OLD: binaries.released(args.old)}
    return release.run(chosen, versions, Folders(args.out))


def _suite(args: argparse.Namespace) -> bool:
    chosen = networks.choose(args.cases, list(all_cases(args.suite)))
    return networks.run(args.suite, chosen, binaries.current(args.bin), Folders(args.out))


def _cluster(args: argparse.Namespace) -> bool:
    if unknown := [name for name in args.cases if name not in cluster.CASES]:
        raise BenchError(f"there is no case {unknown[0]}; the cases are {', '.join(cluster.CASES)}")
    chosen = args.cases or list(cluster.CASES)
    old = binaries.released(args.old) if any(cluster.CASES[name].has_release for name in chosen) else None
    return cluster.run(chosen, binaries.current(args.bin), old, Folders(args.out))


def _desktop(args: argparse.Namespace) -> bool:
    chosen = desktop.choose(args.cases)
    return desktop.run(chosen, binaries.current(args.bin), Folders(args.out))


def _recording(args: argparse.Namespace) -> bool:
    chosen = networks.choose(args.cases, list(trials.CASES))
    return networks.isolate("recordings.trials", chosen, binaries.current(args.bin), Folders(args.out))


def _clips(args: argparse.Namespace) -> bool:
    for name in args.names:
        print(clips.video(name))
    return True


def main() -> int:
    args = _parser().parse_args()
    exit_on_signals()
    try:
        return 0 if args.run(args) else 1
    except (BenchError, OSError, subprocess.CalledProcessError) as error:
        say(str(error))
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
