"""Holds one case, in the namespaces that `run` starts it in, and prints its checks as JSON."""

import json
import sys
from dataclasses import asdict
from pathlib import Path

from ..machine import BenchError
from ..processes import exit_on_signals, module
from . import internet
from .case import all_cases
from .scene import Scene, forget_proxies


def main(name: str, binaries: str, folder: str) -> None:
    exit_on_signals()
    forget_proxies()
    case = all_cases()[name]
    routers = {"ann": case.ann, "bob": case.bob}
    try:
        internet.build(routers)
        with Scene(Path(folder), Path(binaries)) as scene:
            for home in (home for home, kind in routers.items() if kind == "mapping"):
                service = (*module("networks.natpmp"), internet.inside(home), internet.outside(home))
                scene.start_in(f"{home}-router", f"{home}-router", *service).first_line()
            checks = case.hold(scene)
    except (BenchError, OSError) as error:
        print(json.dumps({"error": str(error)}))
    else:
        print(json.dumps({"checks": [asdict(check) for check in checks]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
