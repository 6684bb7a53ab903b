"""What a command does before its engine can answer."""


def compile_engine() -> None:
    """Compile or load every kernel. Call it on the main thread, before any event loop or listener."""
    from detectors.warming import warm_up
    from stream.store import codec

    warm_up()
    codec.warm_up()
