"""The `lotwise` command with a trap in each processing stage.

A trial arms a trap by creating a file named after the stage. The first process to reach that stage renames the file to
include its process id and sends itself SIGSTOP, so the trial can kill or delay it at exactly that point.
"""

import os
import signal
from contextlib import aclosing, suppress
from pathlib import Path

from lotwise._cli import main
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.nats import event_publishing
from lotwise_transport.storage.store import Store

TRAP_DIRECTORY_VARIABLE = "SOAK_TRAPS"  # The environment variable that holds the trap directory.
# At these stages the request is received but has no response yet.
RPC_STAGES = ("Explode", "Size", "Smooth", "Trace")
STREAMING_STAGE = "Smooth, after its first response"
WRITE_STAGES = {"put_plant": "revision written", "put_plan": "plan written", "put_reports": "reports written"}
ANNOUNCE_STAGE = "plan current but not announced"
STAGES = (*RPC_STAGES, STREAMING_STAGE, *WRITE_STAGES.values(), ANNOUNCE_STAGE)


def trigger_trap(stage):
    trap_file = Path(os.environ[TRAP_DIRECTORY_VARIABLE]) / stage
    with suppress(FileNotFoundError):
        trap_file.rename(trap_file.with_name(f"triggered by {os.getpid()}"))
        os.kill(os.getpid(), signal.SIGSTOP)


def _wrap_rpc(stage, method):
    async def handle_unary(request, context):
        trigger_trap(stage)
        return await method(request, context)

    async def handle_streaming(request, context):
        trigger_trap(stage)
        async with aclosing(method(request, context)) as responses:
            async for response in responses:
                yield response
                trigger_trap(STREAMING_STAGE)

    return handle_streaming if stage == "Smooth" else handle_unary


def _wrap_write(stage, write_method):
    async def call_write_method_with_trap(*arguments, **options):
        result = await write_method(*arguments, **options)
        trigger_trap(stage)
        return result

    return call_write_method_with_trap


def install_traps():
    original_add_servicer, original_publish_event = Runtime.add_servicer, event_publishing.publish_event

    def add_trapped_servicer(runtime, add_to_server, servicer):
        for stage in (rpc_name for rpc_name in RPC_STAGES if hasattr(servicer, rpc_name)):
            setattr(servicer, stage, _wrap_rpc(stage, getattr(servicer, stage)))
        original_add_servicer(runtime, add_to_server, servicer)

    async def publish_event_with_trap(broker, event, *condition):
        if event.subject.endswith(".plan.published"):
            trigger_trap(ANNOUNCE_STAGE)
        return await original_publish_event(broker, event, *condition)

    Runtime.add_servicer, event_publishing.publish_event = add_trapped_servicer, publish_event_with_trap
    for method_name, stage in WRITE_STAGES.items():
        setattr(Store, method_name, _wrap_write(stage, getattr(Store, method_name)))


if __name__ == "__main__":
    install_traps()
    raise SystemExit(main())
