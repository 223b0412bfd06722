"""The NAT-PMP service (RFC 6886) of a `mapping` router. Its arguments are the router's two addresses.

It grants another outside port than was asked for, and a short lease. PCP gets "unsupported version".
"""

import socket
import struct
import subprocess
import sys
import time
from typing import NamedTuple

PORT = 5351
LEASE_SECONDS = 20
PROTOCOLS = {1: "udp", 2: "tcp"}
ADDRESS_REQUEST, REPLY, UNSUPPORTED_VERSION = 0, 128, 1


class Mapping(NamedTuple):
    protocol: str
    outside_port: int
    host: str
    port: int

    def rule(self) -> str:
        return f"iifname wan {self.protocol} dport {self.outside_port} dnat to {self.host}:{self.port}"


class Service:
    def __init__(self, outside: str) -> None:
        self.outside = outside
        self.ends: dict[Mapping, float] = {}

    def answer(self, request: bytes, host: str, now: float) -> bytes | None:
        """`now` is in seconds since the service began."""
        if len(request) < 2 or request[1] >= REPLY:
            return None
        version, operation = request[:2]
        head = struct.pack("!BBHI", 0, REPLY | operation, UNSUPPORTED_VERSION if version else 0, int(now))
        if version:
            return head
        if operation == ADDRESS_REQUEST:
            return head + socket.inet_aton(self.outside)
        if len(request) < 12 or operation not in PROTOCOLS:
            return None
        port, _, asked = struct.unpack("!HHI", request[4:12])
        lease, mapping = min(asked, LEASE_SECONDS), Mapping(PROTOCOLS[operation], 20000 + port % 10000, host, port)
        self.ends[mapping] = now + lease
        return head + struct.pack("!HHI", port, mapping.outside_port if lease else 0, lease)

    def rules(self, now: float) -> list[str]:
        return [mapping.rule() for mapping, end in self.ends.items() if end > now]


def _nft(*lines: str) -> None:
    subprocess.run(["nft", "-f", "-"], input="\n".join(lines), text=True, check=True)


def main(inside: str, outside: str) -> None:
    _nft("add chain ip home mapped { type nat hook prerouting priority -100; }")
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind((inside, PORT))
    server.settimeout(1)
    service, began = Service(outside), time.monotonic()
    applied: list[str] = []
    print("ready", flush=True)
    while True:
        try:
            request, client = server.recvfrom(1100)
            reply = service.answer(request, client[0], time.monotonic() - began)
        except TimeoutError:
            reply = None
        if (rules := service.rules(time.monotonic() - began)) != applied:
            _nft("flush chain ip home mapped", *(f"add rule ip home mapped {rule}" for rule in rules))
            applied = rules
        if reply:
            server.sendto(reply, client)


if __name__ == "__main__":
    main(*sys.argv[1:])
