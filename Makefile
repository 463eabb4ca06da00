GO      ?= go
PREFIX  ?= /usr/local
# A tag such as v1.2.0 names a release. Without one the binary reports what Go recorded.
VERSION ?= $(patsubst v%,%,$(shell git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null))

LINT_VERSION := v2.15.0
LINT         := .cache/golangci-lint-$(LINT_VERSION)/golangci-lint
ALL_TAGS     := system,packaging,soak
BUILD        := CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'

.PHONY: build test test-peers test-system test-package lint bench soak clean

build:
	$(BUILD) -o bin/auditfwd ./cmd/auditfwd

test:
	$(GO) test -race ./...

# Real client and server libraries of Kafka, S3 and Kubernetes, in a module of their own.
test-peers:
	cd integration/peers && $(GO) test -timeout 20m ./...

# A real kernel, in QEMU.
test-system:
	$(GO) test -tags system -timeout 20m ./integration/system/...

test-package:
	$(GO) test -tags packaging -timeout 20m ./integration/packaging/...

lint: $(LINT)
	$(GO) vet -tags $(ALL_TAGS) ./...
	$(LINT) run --build-tags $(ALL_TAGS) ./...
	cd integration/peers && $(GO) vet -tags $(ALL_TAGS) ./...
	cd integration/peers && $(CURDIR)/$(LINT) run --build-tags $(ALL_TAGS) ./...

$(LINT):
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

# FLUENT_BIT=/path/to/fluent-bit adds it to the comparison.
bench:
	$(GO) run ./integration/bench $(if $(FLUENT_BIT),-fluent-bit '$(FLUENT_BIT)') $(BENCH_FLAGS)

soak:
	$(GO) test -tags soak,system -timeout 3h -v ./integration/soak/...

clean:
	rm -rf bin dist .cache
