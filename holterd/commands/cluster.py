"""`holterd cluster`."""

from pathlib import Path
from typing import Annotated

import typer

from detectors.errors import HolterdError
from holterd.commands.groups import app


def _first_port(text: str) -> typer.models.OptionInfo:
    return typer.Option(
        min=0, max=65533, metavar="PORT", help=f"The first of three for {text}. 0 takes free ones."
    )


@app.command()
def cluster(
    data: Annotated[Path, typer.Option(metavar="DIR", help="Holds the servers' data and logs.")] = Path(
        "holterd-cluster"
    ),
    workers: Annotated[int, typer.Option(min=0, metavar="N", help="Workers to start.")] = 2,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The workers' settings.")] = None,
    partitions: Annotated[
        int, typer.Option(min=1, max=1024, metavar="N", help="Groups of devices; fixed on first use.")
    ] = 16,
    nats_port: Annotated[int, _first_port("NATS")] = 4222,
    mqtt_port: Annotated[int, _first_port("MQTT")] = 1883,
    web: Annotated[bool, typer.Option(help="Serve the web station from the first worker.")] = True,
) -> None:
    """Run a cluster on this machine. It has three NATS nodes, PostgreSQL and workers. Ctrl-C ends it."""
    import signal
    import sys
    import time
    from contextlib import suppress

    from holterd.service.config import read_config
    from holterd.startup import compile_engine
    from stream.cluster.local import LocalCluster

    if sys.platform == "win32":
        raise HolterdError("`holterd cluster` manages its servers by Unix signals: run it on Linux")
    read_config(config)
    local = LocalCluster(data, nats_port=nats_port, mqtt_port=mqtt_port, partitions=partitions)
    if workers:
        compile_engine()  # once, or else every worker would
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in stops:  # a second signal would leave servers behind
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in stops:
        signal.signal(number, stop)
    with suppress(KeyboardInterrupt), local:
        flags = ["--config", str(config.absolute())] if config else []
        started = [local.start_worker(*flags, web=web and index == 0) for index in range(workers)]
        for worker in started:
            worker.wait_ready()
        if web and started:
            print(f"station  {started[0].urls['station']}")
        print(f"broker   {' '.join(local.broker_urls)}")
        print(f"cluster  {local.cluster_url}")
        print(f"store    $(cat {local.store_file})")
        print(f"logs     {local.folder}", flush=True)
        while True:
            time.sleep(1)
            for server in (*started, *local.nodes, local.postgres):
                if server.process and server.process.poll() is not None:
                    server.stop()
                    print(f"{server.log.stem} has ended: see {server.log}", flush=True)
