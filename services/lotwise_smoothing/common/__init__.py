"""Code shared by all finite-capacity methods: supported features, proofs, failures and worker processes."""
