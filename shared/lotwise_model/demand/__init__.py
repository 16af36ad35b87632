"""Demand over time: forecast buckets, consumption by sales orders, and the outlook after the horizon."""
