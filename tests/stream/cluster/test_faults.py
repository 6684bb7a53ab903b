import pytest

from stream.cluster.local import LocalCluster

pytest.importorskip("nats")


async def test_events_equal_an_unbroken_engines_through_every_fault(folder):
    from tests.support.cluster import run_faults

    settings = folder / "holterd.toml"
    settings.write_text("[alerts]\ndisabled = ['offline']\n")  # which a slow machine could earn
    with LocalCluster(folder, partitions=3) as cluster:
        assert await run_faults(cluster, 6, 3, "--config", str(settings)) > 6 * 30  # events compared
