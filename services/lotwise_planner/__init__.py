"""The planner service, which stores plants and plans, applies changes and triggers replans."""
