"""Faults that are injected in the middle of a specific processing stage.

Randomly timed faults rarely hit a call that lasts milliseconds, and the next kill of a planner would hide a hung
replan. Each targeted fault is therefore injected alone, and every plant must have its plan before the next one.
"""

import asyncio
import signal
from typing import NamedTuple

import psutil

from tests.faults import traps
from tests.faults.cluster import NATS, TIMEOUT_SECONDS
from tests.support.stack import wait_until_async


class TargetedFault(NamedTuple):
    stage: str
    action: str  # kill, pause, kill solvers, kill brokers or pause planners


ALL_TARGETED_FAULTS = (
    *(TargetedFault(stage, fault) for stage in traps.STAGES for fault in ("kill", "pause")),
    TargetedFault(traps.STREAMING_STAGE, "kill solvers"),
    TargetedFault("Smooth", "pause planners"),
    TargetedFault("plan written", "kill brokers"),
    TargetedFault(traps.ANNOUNCE_STAGE, "kill brokers"),
)


async def inject_fault(cluster, fault, pause_seconds, send_changes):
    """Trigger the trap of `fault` by sending changes, and apply the fault's action.

    Args:
        cluster: The running cluster.
        fault: The stage to trap and the action to apply.
        pause_seconds: The duration of a pause action.
        send_changes: A coroutine function that sends the changes.

    Returns:
        The cluster member that was trapped.
    """
    (cluster.trap_directory / fault.stage).touch()
    send_task = asyncio.create_task(send_changes())
    (trap_file,) = await wait_until_async(lambda: list(cluster.trap_directory.glob("triggered by *")), TIMEOUT_SECONDS)
    trap_file.unlink()
    trapped_member = next(
        member for member in cluster.members if trap_file.name == f"triggered by {member.process.pid}"
    )
    stopped_process = psutil.Process(trapped_member.process.pid)
    await wait_until_async(lambda: stopped_process.status() == psutil.STATUS_STOPPED)
    match fault.action:
        case "kill":
            await cluster.kill_and_restart_member(trapped_member, 0)
        case "pause":
            await asyncio.sleep(pause_seconds)
        case "kill solvers":
            for solver_process in stopped_process.children():
                solver_process.kill()
        case "kill brokers":
            await asyncio.gather(*(cluster.kill_and_restart_member(node, 0) for node in cluster.get_members(NATS)))
        case "pause planners":
            pause_future = asyncio.gather(
                *(cluster.pause_member(member, pause_seconds) for member in cluster.get_members("planner"))
            )
            await asyncio.sleep(0)
            stopped_process.resume()
            await pause_future
    trapped_member.process.send_signal(signal.SIGCONT)
    await send_task
    return trapped_member
