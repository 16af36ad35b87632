"""Persistent storage in JetStream, and its backup."""
