#!/usr/bin/env bash
# Shows an outage and a crash losing nothing, and the proof of it. Usage: demo.sh PATH-TO-AUDITFWD
# It needs no root, talks only to loopback, and leaves nothing behind.
set -euo pipefail
auditfwd=$(realpath "$1")
dir=$(mktemp -d)
cd "$dir"
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$dir"' EXIT

step() { printf '\n== %s\n' "$*"; }

# await WHAT COMMAND... waits for a command to succeed.
await() {
	local deadline=$((SECONDS + 60))
	until "${@:2}"; do
		if ((SECONDS > deadline)); then
			echo "demo: gave up waiting for $1" >&2
			tail forwarder.log receiver.log >&2
			exit 1
		fi
		sleep 0.1
	done
}

written=0
# write N appends N events to the audit log, as an API server would.
write() {
	local verbs=(get list create patch delete) users=(ana ben deployer) now last=$((written + $1))
	now=$(date -u +%Y-%m-%dT%H:%M:%S.000000Z)
	while ((written < last)); do
		written=$((written + 1))
		printf '{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Metadata","auditID":"demo-%d","stage":"ResponseComplete","verb":"%s","user":{"username":"%s"},"objectRef":{"resource":"pods","namespace":"shop","name":"web-%d"},"responseStatus":{"code":200},"stageTimestamp":"%s"}\n' \
			"$written" "${verbs[written % 5]}" "${users[written % 3]}" "$written" "$now"
	done >>audit.log
}

address=127.0.0.1:0
start_receiver() {
	: >receiver.log
	"$auditfwd" receive --listen "$address" >>received.jsonl 2>receiver.log &
	receiver=$!
	await "the receiver" grep -q '^listening on' receiver.log
	address=$(sed -n 's|^listening on http://||p' receiver.log)
}

start_forwarder() {
	"$auditfwd" run --config auditfwd.toml 2>>forwarder.log &
	forwarder=$!
}

received() { grep -c '"k8s-audit"' received.jsonl || true; }
all_received() { (($(received) >= written)); }
pending() { [[ $("$auditfwd" spool inspect --spool spool --json 2>/dev/null) =~ \"pending\":\ *$1[^0-9] ]]; }

start_receiver
cat >auditfwd.toml <<EOF
[audit_fwd]
collect_interval = "1s"
report_interval = "1s"

[spool]
dir = "spool"
max_size = "1GiB"
seal = true

[[source]]
type = "k8s-log"
path = "audit.log"

[[destination]]
name = "siem"
type = "http"
url = "http://$address/audit"
EOF

step "1. Events flow from an audit log to a receiver"
write 1000
start_forwarder
await "the first events" all_received
await "their acknowledgement" pending 0
"$auditfwd" spool key --spool spool >node.pub
echo "written $written, received $(received)"

step "2. The link drops, and events keep coming"
kill "$receiver"
wait "$receiver"
write 5000
await "the backlog" pending '500[0-9]' # a checkpoint may be among them
await "a failed attempt" grep -qi 'report failed' forwarder.log
echo "written $written, received $(received)"

step "3. The forwarder is killed with SIGKILL, and events still keep coming"
kill -KILL "$forwarder"
wait "$forwarder" 2>/dev/null || true
write 2000
echo "written $written, received $(received)"

step "4. The backlog is safe on disk: auditfwd spool inspect"
"$auditfwd" spool inspect --spool spool

step "5. The forwarder restarts and the link returns"
start_receiver
start_forwarder
await "the backlog to drain" all_received
await "its acknowledgement" pending 0
"$auditfwd" spool inspect --spool spool

step "6. The counts"
echo "written $written, received $(received)"
if ! cmp -s <(seq "$written") <(sed -n 's|.*"object":"shop/pods/web-\([0-9]*\)".*|\1|p' received.jsonl); then
	echo "demo: what arrived is not what was written" >&2
	exit 1
fi
echo "Every event arrived once, in order."

step "7. The receiver's copy and the node's public key prove it: auditfwd reconcile --key"
kill "$forwarder"
wait "$forwarder"
"$auditfwd" reconcile --key node.pub received.jsonl
"$auditfwd" reconcile --key node.pub --json received.jsonl >report.json
if ! grep -q '"status": *"proved"' report.json; then
	echo "demo: the run is not proved whole" >&2
	exit 1
fi

step "8. Someone blames one of ana's requests on ben, and reconcile catches it"
sed '/web-3000"/s/ana/ben/g' received.jsonl >edited.jsonl
if "$auditfwd" reconcile --key node.pub edited.jsonl; then
	echo "demo: the edit went unnoticed" >&2
	exit 1
fi
