.PHONY: check-deploy soak outage

# Needs promtool and prometheus, which are in Debian's `prometheus` package.
check-deploy: install
	promtool check config --syntax-only deploy/prometheus/prometheus.yml
	promtool test rules deploy/prometheus/alerts.test.yml
	$(BIN)/pytest tests/deploy/check_running.py

soak: install
	$(BIN)/python -m tests.faults.soak --events 10000 --kills 100 --replicas 2 --nodes 3 --targeted $(ARGS)

outage: install
	$(BIN)/python -m tests.faults.soak --events 100 --kills 0 --replicas 1 --nodes 1 --outage 600 $(ARGS)
