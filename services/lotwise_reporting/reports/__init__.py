"""The report builders. Eight of the reports follow Varol (1991), section 2.2.2."""
