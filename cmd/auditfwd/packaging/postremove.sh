#!/bin/sh
# The spool may hold the only copy of some events, so not even a purge deletes it.
set -e
case "$1" in remove | purge | 0)
	if [ -z "$DPKG_ROOT" ] && [ -d /run/systemd/system ]; then
		systemctl daemon-reload || true
	fi
	if [ -d "$DPKG_ROOT/var/lib/auditfwd" ]; then
		echo "The spool in /var/lib/auditfwd is kept: it may hold undelivered audit events."
	fi
	;;
esac
