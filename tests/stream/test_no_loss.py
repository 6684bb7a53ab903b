"""A few of each disaster. benchmarks/service_trials.py has them in number."""

import asyncio
import signal as signals

import psutil
import pytest

from stream.gateway import gateway
from stream.mqtt.broker import Broker
from stream.sender import Sender
from stream.settings import Settings, Timing
from tests.support.brokers import Mosquitto, until
from tests.support.packets import FS, LEADS, by_id, expected, packets, signal
from tests.support.trials import Trial


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="the full disk is a Linux process limit")
def test_kills_restarts_cuts_and_a_full_disk_change_no_event(tmp_path):
    with Trial(tmp_path, signal(70, vt_at=25), packets_per_s=90) as trial:

        def limit_files(size):
            psutil.Process(trial.engine.process.pid).rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

        trial.kill_engine()
        trial.cut_connections()
        trial.fill_disk(lambda: limit_files(1), lambda: limit_files(psutil.RLIM_INFINITY))
        trial.restart_broker()
        trial.kill_engine()
        trial.fill_disk(lambda: limit_files(1), trial.engine.process.kill)
        trial.engine.stop()
        trial.engine.start()
        assert trial.verify()["events"] > 100


def test_the_sender_makes_up_for_a_broker_that_forgets_everything(tmp_path):
    cut = packets(signal())
    settings = Settings(timing=Timing(reorder_s=120))

    async def run(broker):
        async with Sender(broker.url, "bed", fs=FS, leads=LEADS) as sender:
            for packet in cut[:10]:  # to no one, since there is no engine yet
                await sender.send(packet.samples)
            async with gateway(tmp_path, settings, broker=Broker(broker.url)) as (engine, _):
                await until(lambda: (engine.status("bed") or {}).get("sample") == 10 * FS)
                broker.stop(signals.SIGKILL)
                for packet in cut[10:]:
                    await sender.send(packet.samples)
                broker.start()
                await sender.finish()
                await until(lambda: engine.status("bed")["ended"])
                return list(engine.store.iter_events(engine.store.recording("bed")))

    with Mosquitto() as broker:
        assert by_id(asyncio.run(run(broker))) == by_id(expected(signal(), "bed"))
