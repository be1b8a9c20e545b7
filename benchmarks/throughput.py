"""Channels that one core keeps up with, at 100 Hz in 0.25 s packets: the usual ObsPy way, the engine alone, and a
whole ``eew replay`` process with its start-up and file reading. The data are synthetic noise.
"""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import obspy
from obspy.signal.trigger import recursive_sta_lta

from benchmarks import synthetic
from eew.engine.core import Engine
from eew.replay.packets import batches
from eew.replay.record import Record, write_record

STATIONS, SECONDS = 3334, 60.0


def obspy_channels(record: Record) -> float:
    """Each packet, filter the last 30 s again and run STA/LTA over it."""
    samples, packets = record.traces[0].samples, 0
    obspy.Trace(samples.astype(float)).detrend().filter("highpass", freq=0.1)  # The first calls load plug-ins.
    began = time.process_time()
    for _ in range(4):
        for end in range(3000, len(samples), synthetic.PACKET):
            trace = obspy.Trace(samples[end - 3000 : end].astype(float), {"sampling_rate": synthetic.RATE_HZ})
            trace.detrend("demean").filter("bandpass", freqmin=1, freqmax=20)
            recursive_sta_lta(trace.data, 50, 1000)
            packets += 1
    return packets * synthetic.PACKET_S / (time.process_time() - began)


def _engine_channels(record: Record) -> float:
    engine, spent_s = Engine(record.inventory, record.targets), 0.0
    for now, packets in batches(record):
        began = time.process_time()
        engine.step(packets, now)
        spent_s += time.process_time() - began
    return len(record.inventory) * SECONDS / spent_s


def _replay_channels(record: Record) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write_record(Path(folder), record)
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-m", "eew", "replay", folder, "--json"], check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return len(record.inventory) * SECONDS / (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


def main() -> None:
    """Print each figure beside the baseline."""
    record = replace(synthetic.noise(synthetic.network(STATIONS), SECONDS), targets=tuple(synthetic.targets(100)))
    baseline = obspy_channels(record)
    print(f"ObsPy, a 30 s window on each packet: {baseline:,.0f} channels a core")
    for name, measure in (("engine alone", _engine_channels), ("whole eew replay process", _replay_channels)):
        channels = measure(record)
        print(f"{name}: {channels:,.0f} channels a core, {channels / baseline:,.0f} times ObsPy")


if __name__ == "__main__":
    main()
