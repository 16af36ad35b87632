"""Networking code shared by the services: protobuf messages, events, storage and the service runtime."""
