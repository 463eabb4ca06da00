#!/usr/bin/env bash
# Shows three nodes and a hub losing nothing to a bad link, an outage and a crash, and the proof of it.
# Usage: demo.sh PATH-TO-AUDITFWD PATH-TO-LINK
# It needs no root, talks only to loopback, and leaves nothing behind.
set -euo pipefail
export LC_ALL=C
auditfwd=$(realpath "$1")
link=$(realpath "$2")
dir=$(mktemp -d)
cd "$dir"
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$dir"' EXIT

nodes=(shop ship rig)
declare -A pid written

step() { printf '\n== %s\n' "$*"; }

fail() {
	echo "demo: $*" >&2
	tail ./*/log >&2
	exit 1
}

# await WHAT COMMAND... waits for a command to succeed.
await() {
	local deadline=$((SECONDS + 120))
	until "${@:2}"; do
		((SECONDS < deadline)) || fail "gave up waiting for $1"
		sleep 0.2
	done
}

# expect CODE COMMAND... runs a command that must exit so.
expect() {
	local code=0
	"${@:2}" || code=$?
	((code == $1)) || fail "${*:2} exited with $code, and not with $1"
}

# write NODE N appends N events to a node's audit log, as an API server would.
write() {
	local verbs=(get list create patch delete) users=(ana ben deployer) now n last=$((${written[$1]:-0} + $2))
	now=$(date -u +%Y-%m-%dT%H:%M:%S.000000Z)
	for ((n = last - $2 + 1; n <= last; n++)); do
		printf '{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Metadata","auditID":"demo-%d","stage":"ResponseComplete","verb":"%s","user":{"username":"%s"},"objectRef":{"resource":"pods","namespace":"%s","name":"web-%d"},"responseStatus":{"code":200},"stageTimestamp":"%s"}\n' \
			"$n" "${verbs[n % 5]}" "${users[n % 3]}" "$1" "$n" "$now"
	done >>"$1/audit.log"
	written[$1]=$last
}

start() {
	"$auditfwd" run --config "$1/auditfwd.toml" 2>>"$1/log" &
	pid[$1]=$!
}

crash() {
	kill -KILL "${pid[$1]}"
	wait "${pid[$1]}" 2>/dev/null || true
}

# start_link NODE puts a link of 256 kbit/s, 600 ms and a cut every 5 s between a node and the hub.
start_link() {
	: >"$1/link"
	"$link" "$hub" >"$1/link" &
	pid[$1-link]=$!
	await "the link" test -s "$1/link"
	sed 's|^|http://|' "$1/link" >"$1/url"
}

# arrived NODE prints the number of each of a node's events at the centre.
arrived() { grep -oE "\"object\":\"$1/pods/web-[0-9]+" hub/archive.jsonl | cut -d- -f2; }

all_arrived() {
	for node in "${nodes[@]}"; do
		(($(arrived "$node" | wc -l) >= written[$node])) || return
	done
}

fleet() { "$auditfwd" fleet --config hub/auditfwd.toml "$@"; }
all_ok() { [[ $(fleet --json) == *'"ok": 3'* ]]; }
announced() { grep -F "\"event_type\":\"$1\"" hub/archive.jsonl | grep -F "\"object\":\"$2\"" >/dev/null; }

common='
[audit_fwd]
collect_interval = "1s"
report_interval = "1s"

[monitor]
heartbeat_interval = "2s"
'
mkdir hub "${nodes[@]}"
touch hub/archive.jsonl
cat >hub/auditfwd.toml <<EOF
node_id = "hub"
$common
[spool]
dir = "spool"
max_size = "1GiB"
when_full = "wait"

[[source]]
type = "relay"
listen = "127.0.0.1:0"
tokens_file = "nodes"
silent_after = "8s"

[[destination]]
name = "archive"
type = "file"
path = "archive.jsonl"
EOF
for node in "${nodes[@]}"; do
	od -An -N16 -tx8 /dev/urandom | tr -d ' ' >"$node/token"
	echo "$node $(<"$node/token")" >>hub/nodes
	cat >"$node/auditfwd.toml" <<EOF
node_id = "$node"
$common
[spool]
dir = "spool"
max_size = "1GiB"
seal = true

[[source]]
type = "k8s-log"
path = "audit.log"

[[destination]]
name = "hub"
type = "relay"
url_file = "url"
token_file = "token"
EOF
done

step "1. Three nodes send to a hub, each over 256 kbit/s, 600 ms away and cut every 5 s"
start hub
await "the hub" grep -qs 'msg=listening' hub/log
hub=$(sed -n 's|.*msg=listening.* address=\([^ ]*\).*|\1|p' hub/log)
for node in "${nodes[@]}"; do
	start_link "$node"
	write "$node" 1000
	start "$node"
done
await "the first events" all_arrived
await "every node to be up to date" all_ok
for node in "${nodes[@]}"; do
	"$auditfwd" spool key --spool "$node/spool"
done >keys.pub
fleet

step "2. The ship's link goes down, and its events keep coming. The hub says so"
crash ship-link
write ship 5000
await "the alarm" announced NODE_SILENT ship
expect 4 fleet

step "3. The ship's forwarder is killed with SIGKILL. Its backlog is safe on its disk"
crash ship
write ship 2000
"$auditfwd" spool inspect --spool ship/spool

step "4. The ship restarts and its link returns"
start_link ship
start ship
await "the backlog" all_arrived
await "the all-clear" announced NODE_BACK ship
await "every node to be up to date" all_ok
fleet
for node in "${nodes[@]}"; do
	cmp -s <(seq "${written[$node]}") <(arrived "$node") || fail "what arrived of $node is not what was written"
done
echo "Every event arrived once, in order."

step "5. The hub's archive and the nodes' public keys prove it: auditfwd reconcile --key"
for node in "${nodes[@]}"; do
	kill "${pid[$node]}"
done
for node in "${nodes[@]}"; do
	wait "${pid[$node]}"
	"$auditfwd" run --once --config "$node/auditfwd.toml" 2>>"$node/log" &
	pid[$node]=$!
done
for node in "${nodes[@]}"; do
	wait "${pid[$node]}" || fail "$node did not deliver its last checkpoint"
done
kill "${pid[hub]}"
wait "${pid[hub]}"
expect 0 "$auditfwd" reconcile --key keys.pub hub/archive.jsonl

step "6. Someone at the centre blames one of ana's requests on ben, and reconcile catches it"
sed '/ship\/pods\/web-3000"/s/ana/ben/g' hub/archive.jsonl >edited.jsonl
expect 1 "$auditfwd" reconcile --key keys.pub edited.jsonl
