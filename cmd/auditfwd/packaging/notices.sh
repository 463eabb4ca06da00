#!/bin/sh
# Usage: notices.sh BINARY
# Prints the licences and notices of Go and of each module that BINARY records. Run it in the checkout.
set -eu
export LC_ALL=C
GO=${GO:-go}

# section TITLE FILE
section() {
	printf '\n======== %s ========\n\n' "$1"
	cat "$2"
}

build=$($GO version -m "$1")
modules=$($GO list -m -f '{{.Path}} {{.Version}} {{.Dir}}' $(echo "$build" | awk '$1 == "dep" {print $2}'))

echo 'auditfwd contains the following software. The source of each is the Go module of that name and version.'
section "Go $(echo "$build" | awk 'NR == 1 {print $NF}')" "$($GO env GOROOT)/LICENSE"
echo "$modules" | while read -r module version dir; do
	# Code that a module took from elsewhere has its licence in a subdirectory.
	files=$(cd "${dir:?$module is not downloaded}" && find . -name testdata -prune -o -type f ! -name '*.go' -print |
		grep -Ei '/(licen[cs]e|copying|notice|patents)[^/]*$' | sort)
	if ! echo "$files" | grep -Eiq '^\./(licen[cs]e|copying)'; then
		echo "$module $version has no licence file, so it cannot be distributed" >&2
		exit 1
	fi
	echo "$files" | while read -r file; do
		section "$module $version: ${file#./}" "$dir/$file"
	done
done
