"""The reporting service: report definitions and their renderers."""
