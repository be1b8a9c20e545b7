"""How long ``eew --help`` takes beside a bare interpreter, and a restart with 1,000 stations until it is watching."""

import json
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

from benchmarks import synthetic
from eew.stations.inventory import write_stations_csv
from eew.trigger.kernel import READY_S
from tests.support.places import EEW, free_port


def _median_s(call: list[str]) -> float:
    times_s = []
    for _ in range(7):
        began = time.perf_counter()
        subprocess.run(call, check=True, capture_output=True)
        times_s.append(time.perf_counter() - began)
    return statistics.median(times_s)


def _restart_s(folder: Path) -> float:
    """Until the service says that its engine has stepped."""
    port, udp_port = free_port(), free_port(socket.SOCK_DGRAM)
    (folder / "eew.toml").write_text(
        f'inventory = "stations.csv"\ntargets = "targets.csv"\nhttp.port = {port}\nbroker.port = {free_port()}\n'
        f'source = [{{kind = "shake-udp", port = {udp_port}, station = "XX.S0"}}]\n'
    )
    began, opener = time.perf_counter(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([*EEW, "serve"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as service:
        try:
            while service.poll() is None and time.perf_counter() - began < 120:
                with suppress(OSError), opener.open(f"http://127.0.0.1:{port}/status", timeout=5) as reply:
                    if json.load(reply)["engine"]["steps"]:
                        return time.perf_counter() - began
                time.sleep(0.05)
            raise RuntimeError("the service did not start")
        finally:
            service.terminate()


def main() -> None:
    """Print both figures."""
    ours, bare = _median_s([*EEW, "--help"]), _median_s([sys.executable, "-c", "pass"])
    print(f"eew --help: {ours:.2f} s; a bare interpreter: {bare:.2f} s")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_stations_csv(synthetic.network(1000), folder / "stations.csv")
        (folder / "targets.csv").write_text("name,latitude,longitude\nAthens,37.98,23.73\n")
        restart_s = [_restart_s(folder) for _ in range(2)][-1]
    print(f"restart: taking data after {restart_s:.1f} s, and picking after {READY_S:.0f} s more of it")


if __name__ == "__main__":
    main()
