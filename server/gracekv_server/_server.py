"""Starts the server's parts in order, and stops them in reverse."""

import asyncio
import signal
import sys
from contextlib import AsyncExitStack

import uvloop

from gracekv_engine import CallQueue, Engine
from gracekv_server._admin_service import AdminService
from gracekv_server._fast_path import FastPath, open_fast_path
from gracekv_server._grpc_server import GrpcServer
from gracekv_server._kv_service import KVService
from gracekv_server._metrics import EngineCollector, serve_metrics
from gracekv_server._settings import VERSION, Address, Settings, StartupError

STOP_GRACE_S = 3.0


def run(settings: Settings) -> None:
    """Serves until SIGTERM or SIGINT."""
    with _open_engine(settings) as engine:
        uvloop.run(_serve(engine, settings))


def _open_engine(settings: Settings) -> Engine:
    try:
        engine = Engine(settings.rcu, settings.workers)
        for name, index in settings.keyspaces.items():
            engine.create_keyspace(name, index)
    except OSError as error:
        raise StartupError(f"cannot start {settings.workers} workers: {error.strerror}") from None
    except MemoryError:
        raise StartupError("there is not enough memory to start") from None
    return engine


async def _serve(engine: Engine, settings: Settings) -> None:
    stop_requested = asyncio.Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop_signal, stop_requested.set)

    async with AsyncExitStack() as parts:
        kv = KVService(parts.enter_context(CallQueue(engine)))
        grpc_server = GrpcServer(
            kv, AdminService(engine, settings), behind_front=settings.fast_path
        )
        if settings.fast_path:
            fast_path = await parts.enter_async_context(
                open_fast_path(engine, grpc_server, settings.listen)
            )
            address = settings.listen._replace(port=fast_path.port)
        else:
            fast_path, address = None, grpc_server.bind(settings.listen)
        front_stats = fast_path.stats if fast_path else None
        collector = EngineCollector(engine, kv.overloaded_calls, front_stats)
        metrics_address = parts.enter_context(serve_metrics(settings.metrics_listen, collector))

        await grpc_server.start()
        parts.push_async_callback(_stop_serving, grpc_server, fast_path)
        if fast_path:
            fast_path.start()
        _announce(settings, address, metrics_address)
        await stop_requested.wait()


async def _stop_serving(grpc_server: GrpcServer, fast_path: FastPath | None) -> None:
    await grpc_server.announce_stop()
    if fast_path:
        await fast_path.drain(STOP_GRACE_S)
    await grpc_server.stop(None if fast_path else STOP_GRACE_S)


def _announce(settings: Settings, address: Address, metrics_address: Address) -> None:
    path = "fast path" if settings.fast_path else "no fast path"
    print(
        f"gracekv {VERSION} listening on {address} (index {settings.index}, rcu {settings.rcu},"
        f" workers {settings.workers}, {path}, in memory),"
        f" metrics on http://{metrics_address}/metrics",
        file=sys.stderr,
        flush=True,
    )
