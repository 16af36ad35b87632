"""Plan evaluation: stock, resource load, costs and hard-rule violations."""
