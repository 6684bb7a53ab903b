"""`holterd compile`."""

from detectors.errors import HolterdError
from holterd.commands.groups import app


@app.command("compile")
def compile_kernels() -> None:
    """Compile the engine for this machine. No later start then has to wait for it."""
    from detectors.runtime.cache import folders, writable_folder
    from detectors.warming import is_compiled
    from holterd.startup import compile_engine

    if writable_folder() or is_compiled():
        compile_engine()
    if not is_compiled():
        places = " or ".join(map(str, folders()))
        raise HolterdError(
            f"cannot write to {places}: run this as the installing user, or set NUMBA_CACHE_DIR"
        )
    print("The engine is compiled.")
