"""``python -m benchmarks [NAME…]``: each in a process of its own, so that none inherits another's heap."""

import os
import subprocess
import sys

NAMES = (
    "startup",
    "throughput",
    "intake",
    "seedlink",
    "scaling",
    "forecast",
    "latency",
    "webhooks",
    "shakemap",
    "memory",
    "takeover",
    "cluster",
    "cluster_latency",
    "faults",
)


def main() -> None:
    """Run those that are named, or all."""
    failed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n{name}", flush=True)
        call = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(call, env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ), check=False).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
