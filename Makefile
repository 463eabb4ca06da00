GO         ?= go
PREFIX     ?= /usr/local
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX:/=)),/etc,$(PREFIX)/etc)
# A tag such as v1.2.0 names a release. Without one the binary reports what Go recorded.
VERSION    ?= $(patsubst v%,%,$(shell git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null))

# dpkg and rpm sort + after a release and ~ before it. Untagged commits sort by their time.
PACKAGE_VERSION = $(or \
	$(shell echo '$(VERSION)' | sed -E 's/-([0-9]+)-g/+\1.g/; s/-dirty/+dirty/; s/-/~/g'), \
	0.0.0$(shell TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format=+git%cd.%h 2>/dev/null))

ARCHES       := amd64 arm64
DIST         := dist
BINARY       := bin/auditfwd
BUILDAH      := buildah
IMAGE        := auditfwd
IMAGE_ARCH    = $(shell $(GO) env GOARCH)
IMAGE_ROOT   := .cache/image
CA_BUNDLE    := $(firstword $(wildcard /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt))
NOTICES      := GO='$(GO)' cmd/auditfwd/packaging/notices.sh
NFPM         := $(GO) run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
LINT_VERSION := v2.15.0
LINT         := .cache/golangci-lint-$(LINT_VERSION)/golangci-lint
EXP_VERSION  := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF      := .cache/apidiff-$(EXP_VERSION)/apidiff
ALL_TAGS     := system,packaging
BUILD        := CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'

.PHONY: build install package image image-root manifest demo test test-peers test-system test-package test-api test-exports exports lint bench soak fuzz clean

build:
	$(BUILD) -o bin/auditfwd ./cmd/auditfwd

# A file target, so that "make && sudo make install" needs no Go for root.
bin/auditfwd: go.mod $(shell find . -name '.?*' -prune -o \( -name '*.go' -o -name '*.toml' -o -name '*.json' -o -name '*.yaml' -o -name '*.rules' -o -name '*.html' -o -name '*.css' \) -print | grep -v ' ')
	$(BUILD) -o $@ ./cmd/auditfwd

install: bin/auditfwd
	@BINARY='$(BINARY)' DESTDIR='$(DESTDIR)' PREFIX='$(call absolute,$(PREFIX))' SYSCONFDIR='$(call absolute,$(SYSCONFDIR))' \
		cmd/auditfwd/packaging/install.sh

# Some shells leave the ~ in PREFIX=~/.local as it is, and a unit needs absolute paths.
absolute = $(if $(filter /%,$(firstword $1)),$1,$(abspath $(patsubst ~%,$(HOME)%,$1)))

package: build
	mkdir -p '$(DIST)'
	set -e; for arch in $(ARCHES); do \
		GOOS=linux GOARCH=$$arch $(BUILD) -o '$(DIST)'/auditfwd-linux-$$arch ./cmd/auditfwd; \
		rm -rf .cache/stage; \
		$(MAKE) -s install DESTDIR=.cache/stage PREFIX=/usr SYSCONFDIR=/etc BINARY='$(DIST)'/auditfwd-linux-$$arch; \
		gzip -9n .cache/stage/usr/share/man/man1/*; \
		$(NOTICES) '$(DIST)'/auditfwd-linux-$$arch >.cache/stage/NOTICES; \
		for format in deb rpm; do \
			ARCH=$$arch PACKAGE_VERSION='$(strip $(PACKAGE_VERSION))' \
				$(NFPM) package --config cmd/auditfwd/packaging/nfpm.yaml --packager $$format --target '$(DIST)'; \
		done; \
	done

image:
	rm -rf .cache/image
	GOARCH=$(IMAGE_ARCH) $(MAKE) image-root
	$(BUILDAH) build --arch $(IMAGE_ARCH) --build-context build=.cache --file cmd/auditfwd/packaging/Dockerfile --tag '$(IMAGE)' cmd/auditfwd/packaging

# The image's files.
image-root:
	$(BUILD) -o '$(IMAGE_ROOT)/usr/bin/auditfwd' ./cmd/auditfwd
	install -D -m 644 config/example.toml '$(IMAGE_ROOT)/etc/auditfwd/auditfwd.toml'
	install -D -m 644 '$(or $(CA_BUNDLE),$(error set CA_BUNDLE to a file of trusted certificates))' '$(IMAGE_ROOT)/etc/ssl/certs/ca-certificates.crt'
	ln -sf ../host/etc/passwd ../host/etc/group '$(IMAGE_ROOT)/etc/'
	mkdir -p '$(IMAGE_ROOT)/usr/share/licenses/auditfwd'
	$(NOTICES) '$(IMAGE_ROOT)/usr/bin/auditfwd' >'$(IMAGE_ROOT)/usr/share/licenses/auditfwd/NOTICES'

manifest:
	text=$$(cmd/auditfwd/packaging/manifest.sh) && printf '%s\n' "$$text" >cmd/auditfwd/packaging/daemonset.yaml

demo: build
	$(GO) build -o .cache/demo-link ./integration/demo
	@integration/demo/demo.sh bin/auditfwd .cache/demo-link

# In ./integration it is the built forwarder that has the race detector, and not the test's servers.
# The soak tests run it thousands of times, and as it is shipped.
test:
	$(GO) test -race $$($(GO) list ./... | grep -Ev '/integration(/soak)?$$')
	AUDITFWD_RACE=1 $(GO) test -count 1 -parallel 4 -timeout 20m ./integration
	$(GO) test -count 1 ./integration/soak

# Other projects' servers and libraries, in a module of their own. .ci/install-peers installs the programs.
test-peers:
	cd integration/peers && $(GO) test -count 1 -parallel 4 -timeout 20m ./...

# A real kernel, in QEMU.
test-system:
	$(GO) test -count 1 -tags system -timeout 20m ./integration/system/...

test-package:
	$(GO) test -count 1 -tags packaging -parallel 3 -timeout 20m ./integration/packaging/...

RELEASE_API_TESTS := $(addprefix test-api-,$(shell cat .ci/releases))
.PHONY: $(RELEASE_API_TESTS)

test-api: test-exports $(RELEASE_API_TESTS)

# Every name that a release exports keeps working. Its programs and tests cannot be imported,
# so they are left out. apidiff exits with 0 whatever it finds.
$(RELEASE_API_TESTS): test-api-%: $(APIDIFF)
	rm -rf .cache/$@
	.ci/unpack-release $* .cache/$@
	cd .cache/$@ && rm -r cmd integration && '$(CURDIR)/$(APIDIFF)' -m -w api "$$($(GO) list -m)"
	$(APIDIFF) -m -incompatible .cache/$@/api "$$($(GO) list -m)" >.cache/$@/breaks 2>.cache/$@/log \
		|| { cat .cache/$@/log; exit 1; }
	@if grep . .cache/$@/breaks; then echo 'These changes break programs written against the release $*.'; exit 1; fi

test-exports:
	GO='$(GO)' .ci/check-exports

exports:
	names=$$($(GO) run ./integration/internal/exports) && printf '%s\n' "$$names" >.ci/exports.txt

$(APIDIFF):
	GOBIN='$(CURDIR)/$(@D)' $(GO) install golang.org/x/exp/cmd/apidiff@$(EXP_VERSION)

lint: $(LINT)
	$(GO) vet -tags $(ALL_TAGS) ./...
	$(LINT) run --build-tags $(ALL_TAGS) ./...
	cd integration/peers && $(GO) vet -tags $(ALL_TAGS) ./...
	cd integration/peers && $(CURDIR)/$(LINT) run --build-tags $(ALL_TAGS) ./...

$(LINT):
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

# FLUENT_BIT=/path/to/fluent-bit adds it to the comparison. With the programs of .ci/install-peers on
# PATH, a real API server's log is a second load.
APISERVER_LOG ?= $(if $(shell command -v kube-apiserver),.cache/apiserver.log)

.cache/apiserver.log:
	mkdir -p .cache
	cd integration/peers && $(GO) test -run '^$$' -bench RecordLog -benchtime 1x ./kubernetes -record-to '$(CURDIR)/$@'

# BINARY=/path/to/auditfwd measures another build, such as a release.
bench: build $(APISERVER_LOG)
	$(GO) run ./integration/bench -binary '$(BINARY)' $(if $(FLUENT_BIT),-fluent-bit '$(FLUENT_BIT)') $(if $(APISERVER_LOG),-apiserver-log '$(APISERVER_LOG)') $(BENCH_FLAGS)
	$(GO) test -count 1 -v -run TenThousandNodes ./deliver/internal/retry
	$(GO) test -run '^$$' -bench . ./collect/internal/auditrecord
	$(GO) test -run '^$$' -bench SearchBesideJQ -benchtime 3x ./integration

soak:
	SOAK=1 $(GO) test -count 1 -timeout 3h -v ./integration/soak
	$(GO) test -count 1 -timeout 1h ./deliver/internal/plan -rapid.checks 3000
	cd integration/peers && SOAK=1 $(GO) test -count 1 -timeout 1h -v ./destinations -run KillsOfNodesAndHubs
	SOAK=1 $(GO) test -count 1 ./collect/internal/unwrap
	$(GO) test -count 1 -timeout 1h ./collect/internal/tail -run Model -histories 10000
	SOAK=1 $(GO) test -count 1 -timeout 3h -v -tags system -run PowerCuts ./integration/system
	cd integration/peers && SOAK=1 $(GO) test -count 1 -timeout 30m -v ./kubelet

# A bare "context deadline exceeded" as the time ends is Go's fault (go.dev/issue/75804), and no finding.
# A count, such as FUZZTIME=1000000x, avoids it.
FUZZTIME ?= 2m
fuzz:
	git grep '^func Fuzz' | sed -E 's|/[^/]*:func (\w+).*| \1|' | while read -r dir target; do \
		$(GO) test ./$$dir -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x || exit; \
	done

clean:
	rm -rf bin dist .cache
