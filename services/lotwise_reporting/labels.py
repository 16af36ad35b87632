"""Display labels for the cost components and for the three shortfall scores that rank plans."""

COST_COMPONENT_LABELS = {
    "production": "Production",
    "holding": "Holding",
    "safety_stock": "Holding of safety stock",  # A plan's summary includes this component in "holding".
    "setup": "Set-up",
    "backlog": "Backlog",
    "surplus": "Surplus",
    "overtime": "Overtime",
    "idle": "Idle time",
    "transport": "Transport",
    "unmet": "Lost sales",
    "penalty": "Stock outside its limits",
    "waste": "Waste",
}

SHORTFALL_LABELS = {
    "rush_late": "Rush demand late (score)",
    "short": "Demand or components short (score)",
    "policy": "Outside stock and hour limits (score)",
}
