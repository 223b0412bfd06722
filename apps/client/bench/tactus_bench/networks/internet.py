"""A small internet of network namespaces, from which nothing leads to a real network.

    public  198.51.100.10
    ann     192.168.1.2, behind ann-router: 192.168.1.1 and 198.51.100.1
    bob     192.168.2.2, behind bob-router: 192.168.2.1 and 198.51.100.2

A router's interfaces are `lan` and `wan`.
"""

import json
import subprocess
from typing import Literal

from ..machine import BenchError

# cone: keeps source ports and admits only replies. mapping: a cone that opens ports by NAT-PMP.
# symmetric: a random port for each destination. office: lets out only TCP to port 443. proxied: lets out nothing.
Router = Literal["cone", "mapping", "symmetric", "office", "proxied"]

PUBLIC = "198.51.100.10"
HOMES = {"ann": 1, "bob": 2}
# The start of a command that has namespaces of its own. Everything in them ends when it does.
ISOLATED = ("unshare", "--net", "--mount", "--pid", "--kill-child", "--mount-proc")
LET_OUT = {"office": "tcp dport 443 accept", "proxied": "drop"}

RULES = """
table ip home {{
  counter udp_bytes {{}}
  counter tcp_bytes {{}}
  chain nat {{ type nat hook postrouting priority 100; oifname wan masquerade {ports}; }}
  chain input {{ type filter hook input priority 0; iifname wan ct state new drop; }}
  chain trouble {{ type filter hook forward priority -10; }}
  chain forward {{
    type filter hook forward priority 0; policy drop
    ct state established,related accept
    ct status dnat accept
    iifname lan {out}
  }}
  chain count {{
    type filter hook forward priority 10
    meta l4proto udp counter name udp_bytes
    meta l4proto tcp counter name tcp_bytes
  }}
}}
"""


def inside(home: str) -> str:
    """The address that the home knows its router by."""
    return f"192.168.{HOMES[home]}.1"


def outside(home: str) -> str:
    return f"198.51.100.{HOMES[home]}"


def at(place: str) -> tuple[str, ...]:
    """The start of a command that runs there."""
    return "ip", "netns", "exec", place


def run(place: str, *command: object) -> str:
    return _run(*at(place), *command)


def start_loopback() -> None:
    """Only for a process that was started with ISOLATED."""
    if _run("ip", "link", "show", "up"):
        raise BenchError("this is not a new network namespace; use ./run bench")
    _ip("link set lo up")


def build(routers: dict[str, Router]) -> None:
    start_loopback()
    for folder in ("/run", "/dev/shm"):
        _run("mount", "-t", "tmpfs", "bench", folder)
    _ip("link add internet up type bridge")
    _host("public")
    _plug_in("public", PUBLIC)
    for home, kind in routers.items():
        _home(home, kind)


def limit(home: str, interface: Literal["lan", "wan"], kbps: int, queue_ms: int) -> None:
    """Sets or changes the bottleneck on what the router sends there."""
    bucket = ("rate", f"{kbps}kbit", "burst", 4000, "latency", f"{queue_ms}ms")
    run(f"{home}-router", "tc", "qdisc", "replace", "dev", interface, "root", "handle", "1:", "tbf", *bucket)


def drop(home: str, packets: str) -> None:
    """The router drops what this nftables expression matches, in both directions."""
    run(f"{home}-router", "nft", f"add rule ip home trouble {packets} drop")


def stop_dropping(home: str) -> None:
    run(f"{home}-router", "nft", "flush chain ip home trouble")


def udp_percent(home: str) -> float | None:
    """UDP's share of the bytes that the router has passed on since this was last asked."""
    listed = json.loads(run(f"{home}-router", "nft", "--json", "reset counters table ip home"))["nftables"]
    passed: dict[str, int] = {it["counter"]["name"]: it["counter"]["bytes"] for it in listed if "counter" in it}
    return 100 * passed["udp_bytes"] / sum(passed.values()) if any(passed.values()) else None


def _run(*command: object) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BenchError(" ".join(f"{' '.join(words)} failed: {done.stderr}".split()))
    return done.stdout


def _ip(*commands: str) -> None:
    for command in commands:
        _run("ip", *command.split())


def _host(name: str) -> None:
    _ip(f"netns add {name}", f"-n {name} link set lo up")


def _address(place: str, interface: str, address: str) -> None:
    # Without segmentation offload, since a router would otherwise drop and count bundles of packets as one.
    _ip(f"-n {place} addr add {address}/24 dev {interface}", f"-n {place} link set {interface} up gso_max_segs 1")


def _plug_in(place: str, address: str) -> None:
    _ip(f"link add {place} master internet up type veth peer name wan netns {place}")
    _address(place, "wan", address)


def _home(home: str, kind: Router) -> None:
    router = f"{home}-router"
    _host(home)
    _host(router)
    _plug_in(router, outside(home))
    _ip(f"-n {router} link add lan type veth peer name eth netns {home}")
    _address(router, "lan", inside(home))
    _address(home, "eth", f"192.168.{HOMES[home]}.2")
    _ip(f"-n {home} route add default via {inside(home)}")
    run(router, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    ports = "fully-random" if kind == "symmetric" else ""
    run(router, "nft", RULES.format(ports=ports, out=LET_OUT.get(kind, "accept")))
