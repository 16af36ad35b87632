"""Root-cause analysis of shortfalls. Smoothing reports the causes, and MRP the matching action messages."""
