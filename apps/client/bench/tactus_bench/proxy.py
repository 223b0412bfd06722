"""An emulated link between one UDP client and one server, both on loopback.

"Up" is from the client to the server. Time starts at the first packet. It prints the port that the
client should send to, and logs one line of JSON for each second and direction.
"""

import argparse
import heapq
import itertools
import json
import select
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn, TextIO

from .link import Direction, Second, Shape, Steps, Trace
from .machine import BenchError

LOOPBACK = "127.0.0.1"
# Holds what arrives while the proxy is off the CPU, so that only the emulation drops packets.
RECEIVE_BUFFER_BYTES = 4 << 20
# The longest that a second's log line waits.
IDLE_SECONDS = 0.05


class _LinkOptions(argparse.ArgumentParser):
    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        add = self.add_argument
        for way in ("up", "down"):
            add(f"--{way}", type=_rates, default="100000", help="kbit/s, or SECOND:KBPS,...")
            add(f"--{way}-trace", type=Trace.read, help=f"a Mahimahi trace, in place of --{way}")
            add(f"--{way}-loss", type=Steps, default="0", help="percent, or SECOND:PERCENT,...")
        add("--burst", type=float, default=1, help="the mean length of a run of losses, in packets")
        add("--delay", type=float, default=0, help="one way, in ms")
        add("--jitter", type=float, default=0, help="up to this many ms more, in order")
        add("--reorder", action="store_true", help="let --jitter change the order")
        add("--queue", type=float, default=300, help="the bottleneck's drop-tail queue, in ms")
        add("--police", action="store_true", help="a token bucket that holds --queue ms, and no queue")
        add("--mtu", type=int, default=1500, help="larger IP packets vanish")

    def error(self, message: str) -> NoReturn:
        raise BenchError(f"wrong link options: {message}; see docs/benchmarks.md")


def _rates(text: str) -> Steps:
    rates = Steps(text)
    if not all(kbps > 0 for _, kbps in rates.steps):
        raise argparse.ArgumentTypeError("a rate must be above 0")
    return rates


def shapes(options: Sequence[str]) -> tuple[Shape, Shape]:
    """The two directions, up and then down."""
    try:
        return _shapes_of(_LinkOptions().parse_args(options))
    except OSError as error:
        raise BenchError(f"cannot read a trace: {error}") from error


def _shapes_of(args: argparse.Namespace) -> tuple[Shape, Shape]:
    both = (args.burst, args.delay, args.jitter, args.reorder, args.queue, args.police, args.mtu)
    return (
        Shape(args.up_trace or args.up, args.up_loss, *both),
        Shape(args.down_trace or args.down, args.down_loss, *both),
    )


def read_log(path: Path, direction: str) -> list[Second]:
    lines: list[Second] = [json.loads(line) for line in path.read_text().splitlines()]
    return [line for line in lines if line["direction"] == direction]


def _bound(port: int) -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
    sock.bind((LOOPBACK, port))
    return sock


def _carry(args: argparse.Namespace, up: Direction, down: Direction, log: TextIO) -> None:
    front, back = _bound(args.listen), _bound(args.via)
    print(front.getsockname()[1], flush=True)
    if not select.select([front], [], [], args.seconds)[0]:
        return
    start, second, order = time.monotonic(), 0, itertools.count()
    client = None
    in_flight: list[tuple[float, int, Direction, bytes]] = []
    while (now := time.monotonic() - start) < args.seconds:
        while second + 1 <= now:
            log.write("".join(json.dumps(direction.report(second)) + "\n" for direction in (up, down)))
            second += 1
        while in_flight and in_flight[0][0] <= now:
            _, _, direction, data = heapq.heappop(in_flight)
            if direction is up:
                back.sendto(data, (LOOPBACK, args.to))
            elif client:
                front.sendto(data, client)
        pause = min(in_flight[0][0] - now, IDLE_SECONDS) if in_flight else IDLE_SECONDS
        for sock in select.select([front, back], [], [], pause)[0]:
            data, sender = sock.recvfrom(65536)
            direction = up if sock is front else down
            if direction is up:
                client = sender
            if (due := direction.due(time.monotonic() - start, len(data))) is not None:
                heapq.heappush(in_flight, (due, next(order), direction, data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, parents=[_LinkOptions()], allow_abbrev=False)
    parser.add_argument("--listen", type=int, default=0, help="the port that the client sends to")
    parser.add_argument("--to", type=int, required=True, help="the server's port")
    parser.add_argument("--via", type=int, default=0, help="the port that the server sees")
    parser.add_argument("--seconds", type=float, required=True, help="stop after this long")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--log", type=Path, required=True)
    args = parser.parse_args()
    up, down = _shapes_of(args)
    with args.log.open("w", buffering=1) as log:
        _carry(args, Direction("up", up, args.seed), Direction("down", down, args.seed), log)


if __name__ == "__main__":
    main()
