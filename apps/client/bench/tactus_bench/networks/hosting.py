"""Calls that Ann hosts at home, where her router may or may not open a port."""

import re
import shutil
import signal
import time
from functools import partial

from ..machine import BenchError
from ..processes import Child, module
from . import internet, natpmp
from .case import Case, Check
from .scene import Scene, wait_for

HOST = "host"
OPENED, WARNING = "the router opened", "only people on your network can join"
# The client renews at least every 30 s, and then takes up to 4 s to give up on the old service.
RECOVERY_SECONDS = 40

# miniupnpd maps nothing from an address for documentation. This one is as far from the internet as the others.
UNRESERVED = "11.0.0.1"
MINIUPNPD = """
ext_ifname=wan
ext_ip={outside}
listening_ip=lan
enable_upnp={upnp}
enable_natpmp={pcp}
secure_mode=yes
uuid=00000000-0000-0000-0000-000000000001
upnp_table_name=opened
upnp_nat_table_name=opened
upnp_forward_chain=forwards
upnp_nat_chain=inward
upnp_nat_postrouting_chain=outward
allow 1024-65535 192.168.1.0/24 1024-65535
"""
MINIUPNPD_CHAINS = """
table inet opened {
  chain forwards {}
  chain inward { type nat hook prerouting priority -100; }
  chain outward { type nat hook postrouting priority 90; }
}
"""


def _host(scene: Scene, *options: str, place: str = "ann") -> tuple[Child, str, Check]:
    """The host, its link, and how soon it gave that."""
    launched = time.monotonic()
    host = scene.person(place, HOST, 300, "host", "--video", "test", *options)
    link = host.first_line()
    prompt = Check("link printed, s", time.monotonic() - launched, most=1.5)
    wait_for(host, "enter its call", lambda: "in the call" in host.log.read_text())
    return host, link, prompt


def _joins(scene: Scene, place: str, name: str, link: str) -> Check:
    guest = scene.viewer(place, name, 60, link, of=HOST)
    guest.child.stop()
    return Check(f"first picture for {name}, s", guest.first_picture_seconds, most=3)


def _as_old_clients_read(link: str) -> str:
    """With no address but its main one."""
    start, _, query = link.partition("?")
    return start + "?" + "&".join(pair for pair in query.split("&") if not pair.startswith("also="))


def _is_port_open() -> bool:
    return bool(re.search("dnat (ip )?to", internet.run("ann-router", "nft", "list ruleset")))


def _gives_back(host: Child, ending: signal.Signals) -> Check:
    was_open = _is_port_open()
    host.process.send_signal(ending)
    host.finish()
    return Check.that(f"the port is given back on {ending.name}", was_open and not _is_port_open())


def _says(host: Child, what: str, words: str, but_not: str) -> Check:
    log = host.log.read_text()
    return Check.that(what, words in log and but_not not in log)


def _mapped(scene: Scene, options: tuple[str, ...], ending: signal.Signals) -> list[Check]:
    host, link, prompt = _host(scene, *options)
    lease_ends = time.monotonic() + natpmp.LEASE_SECONDS
    checks = [
        prompt,
        _joins(scene, "bob", "another-home", link),
        _joins(scene, "ann", "the-same-home", link),
        _joins(scene, "bob", "main-address-only", _as_old_clients_read(link)),
    ]
    time.sleep(max(0, lease_ends + 3 - time.monotonic()))
    checks.append(_joins(scene, "bob", "after-the-lease", link))
    return [*checks, _says(host, "the host is told of the port", OPENED, WARNING), _gives_back(host, ending)]


def _unmapped(scene: Scene, options: tuple[str, ...]) -> list[Check]:
    host, link, prompt = _host(scene, *options)
    warned = _says(host, "the host is warned at once", WARNING, OPENED)
    joins = _joins(scene, "ann", "the-same-home", link)
    return [prompt, warned, joins, Check.that("no port is opened", not _is_port_open())]


def _late(scene: Scene) -> list[Check]:
    """NAT-PMP is turned on in the router after the warning."""
    host, _, _ = _host(scene)
    warned = _says(host, "the host is warned at once", WARNING, OPENED)
    service = (*module("networks.natpmp"), internet.inside("ann"), internet.outside("ann"))
    scene.start_in("ann-router", "ann-router", *service).first_line()
    joins = _joins(scene, "bob", "the-second-link", host.first_line())
    return [warned, joins, Check.that("the host is told to send it", "send the new link" in host.log.read_text())]


def _public(scene: Scene) -> list[Check]:
    host, link, prompt = _host(scene, place="public")
    joins = _joins(scene, "bob", "another-home", link)
    return [prompt, joins, _says(host, "the host is not warned", "in the call", "can join")]


def _ipv6(scene: Scene) -> list[Check]:
    """Ann's router maps nothing, and passes IPv6 between her and `public`."""
    for place, interface, address, router in (
        ("ann-router", "lan", "2001:db8:1::1", None),
        ("ann-router", "wan", "2001:db8::1", None),
        ("ann", "eth", "2001:db8:1::2", "2001:db8:1::1"),
        ("public", "wan", "2001:db8::10", "2001:db8::1"),
    ):
        internet.run(place, "ip", "addr", "add", f"{address}/64", "dev", interface, "nodad")
        if router:
            internet.run(place, "ip", "-6", "route", "add", "default", "via", router)
    internet.run("ann-router", "sh", "-c", "echo 1 > /proc/sys/net/ipv6/conf/all/forwarding")
    host, link, prompt = _host(scene)
    warned = _says(host, "the host is warned at once", "only over IPv6", OPENED)
    return [prompt, warned, _joins(scene, "public", "an-ipv6-guest", link)]


def _start_miniupnpd(scene: Scene, name: str, protocol: str) -> Child:
    """With no mappings, as after a restart."""
    upnp, pcp = ("yes", "no") if protocol == "UPnP" else ("no", "yes")
    settings = scene.folder / "miniupnpd.conf"
    settings.write_text(MINIUPNPD.format(outside=UNRESERVED, upnp=upnp, pcp=pcp))
    internet.run("ann-router", "nft", f"{MINIUPNPD_CHAINS}flush table inet opened")
    daemon = scene.start_in("ann-router", name, "miniupnpd", "-d", "-f", settings, "-P", f"/run/{name}.pid")
    port = 1900 if protocol == "UPnP" else natpmp.PORT
    wait_for(daemon, "listen", lambda: bool(internet.run("ann-router", "ss", "-Hlnu", f"sport = {port}")))
    return daemon


def _miniupnpd(scene: Scene, protocol: str) -> list[Check]:
    if not shutil.which("miniupnpd"):
        raise BenchError("this case needs miniupnpd-nftables; install it, and disable the service that comes with it")
    internet.run("ann-router", "ip", "addr", "add", UNRESERVED, "dev", "wan")
    internet.run("bob-router", "ip", "route", "add", UNRESERVED, "via", internet.outside("ann"))
    daemon = _start_miniupnpd(scene, "miniupnpd", protocol)
    host, link, prompt = _host(scene)
    told = _says(host, f"the host is told of a port by {protocol}", f"by {protocol}", WARNING)
    joins = _joins(scene, "bob", "another-home", link)

    daemon.stop()
    _start_miniupnpd(scene, "restarted", protocol)
    restarted = time.monotonic()
    while not _is_port_open() and time.monotonic() < restarted + 2 * RECOVERY_SECONDS:
        time.sleep(0.5)
    reopened = Check("port open after the router's restart, s", time.monotonic() - restarted, most=RECOVERY_SECONDS)
    rejoins = _joins(scene, "bob", "after-the-restart", link)
    return [prompt, told, joins, reopened, rejoins, _gives_back(host, signal.SIGTERM)]


CASES = [
    Case("mapped", partial(_mapped, options=(), ending=signal.SIGTERM), ann="mapping", bob="symmetric"),
    Case("mapped-direct", partial(_mapped, options=("--direct",), ending=signal.SIGINT), "mapping", "symmetric"),
    Case("mapped-late", _late, bob="symmetric"),
    Case("unmapped", partial(_unmapped, options=())),
    Case("mapping-off", partial(_unmapped, options=("--no-port-mapping",)), ann="mapping"),
    Case("public-host", _public, bob="symmetric"),
    Case("ipv6-host", _ipv6),
    Case("upnp", partial(_miniupnpd, protocol="UPnP"), bob="symmetric"),
    Case("pcp", partial(_miniupnpd, protocol="PCP"), bob="symmetric"),
]
