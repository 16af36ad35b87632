"""The NATS connection, streams, consumers and CloudEvents."""
