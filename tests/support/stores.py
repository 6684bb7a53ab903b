"""Both kinds of store, and recordings to put in them."""

import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest

from stream.cluster.servers import find_postgres, free_ports, postgres_server
from stream.store import Batch, RecordingInfo

BED = RecordingInfo("bed-1", 1, 250.0, ("II", "V1"), start="2026-03-01T08:00:00+00:00")
POSTGRES_PAGE = 8192


class Postgres:
    def __init__(self, folder):
        [self.port] = free_ports(1)
        self.data = folder / "postgres" / "data"
        self.server = postgres_server(folder / "postgres", self.port, "hunter2", "fsync=off")

    def url(self, database="postgres"):
        return f"postgresql://holterd:hunter2@127.0.0.1:{self.port}/{database}"

    def start(self):
        self.server.start()
        self.server.wait_ready()

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def damage_page(self, url, query):
        """Overwrite the page that the query names, as (relation, page number), behind the server's back."""
        import psycopg

        with psycopg.connect(url, autocommit=True) as connection:
            relation, page = connection.execute(query).fetchone()
            [path] = connection.execute("SELECT pg_relation_filepath(%s)", (relation,)).fetchone()
        self.server.stop()
        with (self.data / path).open("r+b") as file:
            file.seek(page * POSTGRES_PAGE)
            file.write(b"\xff" * POSTGRES_PAGE)
        self.start()

    def fresh_url(self):
        """An empty schema, which is quicker to make than a database."""
        name = f"test_{uuid4().hex}"
        self.execute(f"CREATE SCHEMA {name}")
        return f"{self.url()}?options=-csearch_path%3D{name}"


def need_postgres():
    pytest.importorskip("psycopg")
    if find_postgres() is None:
        pytest.skip("PostgreSQL's server is not installed")


@contextmanager
def running_postgres():
    need_postgres()
    with tempfile.TemporaryDirectory() as folder:
        postgres = Postgres(Path(folder))
        try:
            postgres.start()
            yield postgres
        finally:
            postgres.server.stop()


def wave(count, leads=2, seed=0):
    """Samples in whole steps of 5 microvolts."""
    steps = np.random.default_rng(seed).integers(-4, 5, (count, leads))
    return ((np.rint(200 * np.sin(np.arange(count) / 30))[:, None] + steps + 0.0) / 200).astype(np.float32)


def _event(type_, name, sample, recording):
    time = recording.time_of(sample)
    common = {"type": type_, "device": recording.device, "id": f"{name}-{sample}", "sample": sample}
    return common | {"decided": sample + 100, "time": time and time.isoformat()}


def beat(sample, label="N", template=0, recording=BED):
    fields = {"label": label, "confidence": 0.97, "rr_ms": 800.0 if sample else None, "template": template}
    return _event("beat", "beat", sample, recording) | fields


def score(sample, recording=BED):
    fields = {
        "heart_rate": 75.0,
        "af_burden": 0.0,
        "fragmentation": 0.25,
        "fibrosis": None,
        "reason": "noise",
    }
    return (
        _event("score", "score", sample, recording)
        | fields
        | {"findings": ["NSR"], "intervals": {"qt_ms": 400}}
    )


def alert(sample, state="raised", onset=None, kind="af", recording=BED, **more):
    episode = f"{kind}-raised-{sample if onset is None else onset}"
    fields = {"kind": kind, "state": state, "priority": "medium", "episode": episode}
    return _event("alert", f"{kind}-{state}", sample, recording) | fields | more


def write(writer, recording=BED, *, first=0, samples=None, events=(), close=False):
    batch = Batch()
    if samples is not None:
        batch.add_samples(recording, first, samples)
    batch.add_events(recording, events)
    if close:
        batch.close(recording)
    return writer.write(batch)


def pack_all(writer):
    while writer.compact(older_than_s=0):
        pass


def damage_page(folder, key):
    """Break the chain of pages that holds one recording's saved state, as a bad sector would."""
    path = folder / "holterd.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        [(size,)] = database.execute("PRAGMA page_size")
        [(state,)] = database.execute("SELECT state FROM checkpoints WHERE recording = ?", (key,))
    data = path.read_bytes()
    pieces = (state[at : at + 64] for at in range(size, len(state) - 2 * size, 64))
    own = next(piece for piece in pieces if data.count(piece) == 1)
    with path.open("r+b") as file:
        file.seek(data.index(own) // size * size)
        file.write(b"\xff" * size)
