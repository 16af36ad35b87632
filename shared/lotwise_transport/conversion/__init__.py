"""Conversion between model types and protobuf messages. Decoders raise InputError for an invalid message."""
