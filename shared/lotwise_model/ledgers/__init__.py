"""The ledgers that a plant stores: its budget, its actuals and the record of closed periods."""
