"""Classic lot-sizing and smoothing methods, each implemented as its source describes it."""
