# await COMMAND... waits for a command to succeed.
await() {
	for _ in $(seq 600); do
		if "$@" >/dev/null 2>&1; then return; fi
		usleep 200000
	done
	echo "gave up waiting for: $*"
	tail -n 20 /out/*.log
	return 1
}

# configure NAME KEYS writes /etc/NAME.toml, with the spool /tmp/NAME and the keys of a [[source]].
configure() {
	printf '[audit_fwd]\ncollect_interval = "1s"\nreport_interval = "1s"\n[spool]\ndir = "%s"\nmax_size = "1GiB"\n[[source]]\n%b\n' \
		"${spool:-/tmp/$1}" "$2" >"/etc/$1.toml"
}

# listen NAME KEYS starts a forwarder with a netlink source, and sets $pid.
listen() {
	configure "$1" "type = 'auditd-netlink'\n$2"
	: >"/out/$1.log"
	auditfwd run --config "/etc/$1.toml" 2>>"/out/$1.log" &
	pid=$!
	await grep "reading the kernel" "/out/$1.log"
}

# holds NAME TEXT says whether the spool has an entry with the text.
holds() { auditfwd spool dump --config "/etc/$1.toml" | grep -F "$2"; }

# mark NAME TEXT sends a message through the kernel, and waits until it is in the spool.
mark() {
	workload say "$2"
	await holds "$1" "$2"
}

# finish NAME stops the forwarder, which must still be running, and leaves its entries in /out/NAME.
finish() {
	kill "$pid"
	wait "$pid"
	auditfwd spool dump --config "/etc/$1.toml" >"/out/$1"
}

start_auditd() {
	mkdir -p /etc/audit/plugins.d /var/log/audit
	printf 'log_file = /var/log/audit/audit.log\nlog_format = ENRICHED\nflush = none\nq_depth = 2000\nplugin_dir = /etc/audit/plugins.d\nspace_left = 2\nadmin_space_left = 1\n' >/etc/audit/auditd.conf
	auditd -n 2>/out/auditd.log &
	auditd=$!
	await sh -c "auditctl -s | grep -x 'pid $auditd'"
}

