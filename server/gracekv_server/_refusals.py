"""Ends a call with a status and the gracekv-reason trailer of kv.proto."""

from typing import Any, NoReturn, TypeAlias

import grpc

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"

REASON_TRAILER = "gracekv-reason"
STATUS_CODES: dict[int, grpc.StatusCode] = {code.value[0]: code for code in grpc.StatusCode}


async def refuse(context: Context, code: grpc.StatusCode, text: str, reason: str = "") -> NoReturn:
    await context.abort(code, text, ((REASON_TRAILER, reason),) if reason else ())


async def refuse_memory(context: Context) -> NoReturn:
    await refuse(
        context, grpc.StatusCode.RESOURCE_EXHAUSTED, "the server is out of memory", "memory"
    )
