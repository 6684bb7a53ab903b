"""A local cluster of three NATS nodes, PostgreSQL and two workers. Run it from the repository's root.

python -m benchmarks.cluster faults    # each fault in turn, under load
python -m benchmarks.cluster cost      # CPU a device, for docs/sizing.md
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
    parts = {"worker": cluster.workers, "NATS": cluster.nodes, "PostgreSQL": [cluster.postgres]}
    trial = Trial(cluster, devices, partitions=1)
    async with trial.running():
        await trial.served()
        began, before = time.monotonic(), {name: cpu_s(servers) for name, servers in parts.items()}
        await asyncio.sleep(seconds)
        for name, servers in parts.items():
            cores = (cpu_s(servers) - before[name]) / (time.monotonic() - began)
            print(f"{name:12} {cores:.2f} cores, {cores / devices * 1e6:.0f} us a packet")
        behind_s = (trial.sent - min(status["sample"] for status in trial.status.values())) / 250
        print(f"the slowest device is {max(behind_s, 0):.0f} s behind")
    trial.check()


@app.command()
def cost(devices: int = 300, seconds: int = 66) -> None:
    """One worker on one partition, as in a large cluster, with one subscriber to every event."""
    with tempfile.TemporaryDirectory() as folder, LocalCluster(Path(folder), partitions=1) as cluster:
        cluster.start_worker().wait_ready()
        asyncio.run(measure(cluster, devices, seconds))


if __name__ == "__main__":
    app()
