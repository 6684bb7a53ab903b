"""A local cluster of three NATS nodes, PostgreSQL and two workers. Run it from the repository's root.

python -m benchmarks.cluster faults    # each fault in turn, under load
python -m benchmarks.cluster cost      # CPU a device, for docs/speed.md
"""

import asyncio
import contextlib
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil
import typer

from stream.cluster.layout import DEFAULT_PARTITIONS
from stream.cluster.local import LocalCluster
from stream.cluster.servers import Server
from tests.support.cluster import FAULTS, Trial, run_faults

HEADROOM = 2

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def faults(devices: int = 100, partitions: int = DEFAULT_PARTITIONS, only: str = ",".join(FAULTS)) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(Path(folder), partitions=partitions) as cluster,
    ):
        report = partial(print, flush=True)
        try:
            asyncio.run(run_faults(cluster, devices, partitions, faults=only.split(","), report=report))
        except BaseException:
            for worker in cluster.workers:
                print(worker.log.name, *worker.log.read_text().splitlines()[-30:], sep="\n")
            raise


def cpu_s(servers: list[Server]) -> float:
    total = 0.0
    for server in servers:
        assert server.process
        parent = psutil.Process(server.process.pid)
        for process in (parent, *parent.children()):
            with contextlib.suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[:4])
    return total


async def measure(cluster: LocalCluster, devices: int, seconds: int) -> None:
    parts = {
        "Workers": cluster.workers,
        "NATS, all three nodes": cluster.nodes,
        "PostgreSQL": [cluster.postgres],
    }
    trial = Trial(cluster, devices, partitions=1)
    async with trial.running():
        await trial.served()
        began, before = time.monotonic(), {name: cpu_s(servers) for name, servers in parts.items()}
        await asyncio.sleep(seconds)
        packets = devices * (time.monotonic() - began)
        print("| Part | CPU a packet | Cores for 100,000 | Cores for 1,000,000 |\n| --- | --- | --- | --- |")
        for name, servers in parts.items():
            cost_s = (cpu_s(servers) - before[name]) / packets
            cores = " | ".join(f"{cost_s * fleet * HEADROOM:,.0f}" for fleet in (100_000, 1_000_000))
            print(f"| {name} | {cost_s * 1000:.2f} ms | {cores} |")
        behind_s = (trial.sent - min(status["sample"] for status in trial.status.values())) / 250
        print(f"the slowest device is {max(behind_s, 0):.0f} s behind")
    trial.check()


@app.command()
def cost(devices: int = 200, seconds: int = 66) -> None:
    """One worker on one partition, as in a large cluster, with one subscriber to every event."""
    with tempfile.TemporaryDirectory() as folder, LocalCluster(Path(folder), partitions=1) as cluster:
        cluster.start_worker().wait_ready()
        asyncio.run(measure(cluster, devices, seconds))


if __name__ == "__main__":
    app()
