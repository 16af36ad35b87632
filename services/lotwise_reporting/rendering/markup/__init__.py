"""HTML rendering of tables, charts and headline metrics, shared by the reports and the console."""
