"""View models for the pages and the plan's HTML file, computed from a plan without HTTP or gRPC."""
