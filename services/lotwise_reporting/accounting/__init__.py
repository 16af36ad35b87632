"""The values that reports compare: closed periods, the plan and the budget on one timeline."""
