.PHONY: generate lint-proto proto-image

generate: install
	$(BIN)/buf format --write proto
	$(BIN)/python proto/generate.py shared
	$(BIN)/python proto/asyncapi.py docs/reference/asyncapi.yaml

lint: lint-proto

lint-proto: install
	$(BIN)/buf lint proto
	$(BIN)/buf format --diff --exit-code proto
	$(BIN)/buf breaking proto --against proto/released.binpb
	$(BIN)/python proto/generate.py build/generated
	$(BIN)/python proto/asyncapi.py build/generated/asyncapi.yaml
	diff --recursive --brief --exclude=__pycache__ build/generated/lotwise_transport/v1 shared/lotwise_transport/v1 \
		&& diff --brief build/generated/asyncapi.yaml docs/reference/asyncapi.yaml \
		|| { echo 'The generated code is out of date: run `make generate`.'; exit 1; }

# Builds the baseline image for `buf breaking`. Rebuild it for each release, after `make lint` passes.
proto-image: install
	$(BIN)/buf build proto --exclude-source-info --output proto/released.binpb
