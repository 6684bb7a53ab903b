"""`holterd watch`."""

from typing import TYPE_CHECKING, Annotated

import typer

from holterd.commands import options
from holterd.commands.groups import app
from holterd.commands.options import Style, broker_from

if TYPE_CHECKING:
    from stream.mqtt.broker import Broker


@app.command()
def watch(
    devices: Annotated[
        list[str] | None, typer.Argument(metavar="[DEVICE]...", help="Show only these devices.")
    ] = None,
    broker: options.BrokerUrl = None,
    show: options.Show = Style.AUTO,
    seconds: options.Seconds = None,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
) -> None:
    """A live view of a running engine, with alerts first. It only listens."""
    from contextlib import suppress

    from holterd.loops import run_client
    from holterd.signals import Stopped
    from stream.topics import check_device

    address = broker_from(broker, username, password_file, ca_file, cert_file, key_file)
    with suppress(Stopped):
        run_client(_watch(address, [check_device(device) for device in devices or ()], show, seconds))


async def _watch(broker: "Broker", devices: list[str], style: str, seconds: float | None) -> None:
    import asyncio
    from contextlib import AsyncExitStack, suppress

    from holterd.terminal.view import showing
    from holterd.terminal.ward import Ward

    ward, stopped = Ward(), asyncio.Event()
    subscriber = ward.following(broker, devices)
    async with AsyncExitStack() as stack, showing(ward, style, [f"holterd watch: {broker}"], stopped.set):
        await stack.enter_async_context(subscriber)  # closed after the view, which would call it lost
        with suppress(TimeoutError):
            await asyncio.wait_for(stopped.wait(), seconds)
