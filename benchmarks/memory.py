"""The memory of all the processes of ``eew serve`` for three Shakes that send synthetic noise, after a drill."""

import asyncio
import socket
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.places import free_port
from tests.support.processes import command_of, family_of, memory_mb
from tests.support.service import AS_OPERATOR, OPERATOR, served, write_config
from tests.support.streams import send_udp, shake_datagram

SECONDS = 15
CODES = ("EHZ", "ENZ", "ENN", "ENE")


async def _measure(folder: Path) -> None:
    ports = {f"R{number}": free_port(socket.SOCK_DGRAM) for number in range(3)}
    rows = "".join(f"AM,{name},,{38 + number / 10},22,RS4D\n" for number, name in enumerate(ports))
    (folder / "stations.csv").write_text("network,station,channel,latitude,longitude,model\n" + rows)
    (folder / "targets.csv").write_text("name,latitude,longitude\nPatras,38.25,21.73\n")
    sources = [{"kind": "shake-udp", "port": port, "station": f"AM.{name}"} for name, port in ports.items()]
    files = {"inventory": "stations.csv", "targets": "targets.csv"}
    write_config(folder, files | OPERATOR | {"source": sources, "broker": {"port": 0}})
    async with served(folder) as (process, _, http), http.stream("GET", "/api/live"):
        began, noise = time.time(), np.random.default_rng(0)
        for start in began + np.arange(0, SECONDS, 0.25):
            await asyncio.sleep(start + 0.25 - time.time())
            for port in ports.values():
                send_udp(port, *(shake_datagram(code, start, noise.integers(-99, 99, 25)) for code in CODES))
        drill = {"latitude": 38.2, "longitude": 22, "depth_km": 10, "magnitude": 6}
        assert (await http.post("/api/drills", json=drill, headers=AS_OPERATOR)).is_success
        assert (await http.get("/status")).json()["state"] == "ok"
        used = {pid: memory_mb(pid) for pid in family_of(process.pid)}
        for pid, (resident, _) in used.items():
            print(f"  {resident:4.0f} MB  {' '.join(Path(word).name for word in command_of(pid)[:5])}")
    resident, shared_once = np.sum(list(used.values()), axis=0)
    print(f"all together: {resident:.0f} MB resident, or {shared_once:.0f} MB counting shared pages once")


def main() -> None:
    """Print each process, and the sum."""
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_measure(Path(folder)))


if __name__ == "__main__":
    main()
