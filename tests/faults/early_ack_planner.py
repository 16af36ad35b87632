"""The `lotwise` command with a deliberate bug: the planner acknowledges a change 5 s before storing it."""

import asyncio

from lotwise._cli import main
from lotwise_planner.server.intake import ChangeIntake

original_handle_message = ChangeIntake.handle_message
pending_tasks = set()


async def handle_message_with_early_ack(intake, message):
    async def store_change_after_delay():
        await asyncio.sleep(5)
        await original_handle_message(intake, message)

    pending_tasks.add(asyncio.create_task(store_change_after_delay()))


if __name__ == "__main__":
    ChangeIntake.handle_message = handle_message_with_early_ack
    raise SystemExit(main())
