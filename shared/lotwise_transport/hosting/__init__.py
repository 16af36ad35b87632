"""Infrastructure of a service process: settings, security, start-up and shutdown."""
