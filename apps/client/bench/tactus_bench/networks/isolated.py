"""Holds one case, in the namespaces that `run` starts it in, and prints its checks as JSON."""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from ..machine import BenchError
from ..processes import exit_on_signals, module
from . import internet
from .case import Check, all_cases
from .scene import Scene, forget_proxies


def report(hold: Callable[[], list[Check]]) -> None:
    exit_on_signals()
    forget_proxies()
    try:
        print(json.dumps({"checks": [asdict(check) for check in hold()]}))
    except (BenchError, OSError) as error:
        print(json.dumps({"error": str(error)}))


def _hold(suite: str, name: str, binaries: str, folder: str) -> list[Check]:
    case = all_cases(suite)[name]
    routers = {"ann": case.ann, "bob": case.bob}
    internet.build(routers)
    with Scene(Path(folder), Path(binaries)) as scene:
        for home in (home for home, kind in routers.items() if kind == "mapping"):
            service = (*module("networks.natpmp"), internet.inside(home), internet.outside(home))
            scene.start_in(f"{home}-router", f"{home}-router", *service).first_line()
        return case.hold(scene)


if __name__ == "__main__":
    report(lambda: _hold(*sys.argv[1:]))
