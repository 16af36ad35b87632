# Each target passes ARGS to its script; ARGS=--help lists the options. Run benchmarks on an idle machine.
BENCHMARKS := $(addprefix bench-,console cores latency methods mrp reading replan solver)

# The peer solver has a separate virtual environment, because highspy conflicts with ortools.
# PEER_IF_NEEDED is empty if ARGS has a flag that makes that environment unnecessary.
PEER := build/peer/installed
PEER_IF_NEEDED := $(if $(filter --no-peer --table --help -h --peer --peer=% --peer-python%,$(ARGS)),,$(PEER))

.PHONY: bench bench-quick bench-peer load $(BENCHMARKS)

bench: install $(PEER_IF_NEEDED)
	$(BIN)/python -m benchmarks.optimiser $(ARGS)

bench-quick: install $(PEER_IF_NEEDED)
	$(BIN)/python -m benchmarks.optimiser $(ARGS) --seconds 0.6 2 --seeds 1 --peer-seconds 2

bench-peer: $(PEER)

$(PEER): benchmarks/peer/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	touch $@

load: install
	$(BIN)/python -m benchmarks.load $(ARGS)

$(BENCHMARKS): bench-%: install
	$(BIN)/python -m benchmarks.$* $(ARGS)
