"""ISA-95 B2MML: export of a plan as an operations schedule, and import of actuals from an operations performance."""
