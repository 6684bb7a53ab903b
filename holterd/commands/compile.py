"""`holterd compile`."""

from holterd.commands.groups import app


@app.command("compile")
def compile_kernels() -> None:
    """Compile the engine for this machine, so that no later start waits for it."""
    from holterd.startup import compile_engine

    compile_engine()
