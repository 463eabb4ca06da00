#!/bin/sh
# On removal, not upgrade: dpkg passes "remove", and rpm a count of 0.
set -e
case "$1" in remove | 0)
	if [ -z "$DPKG_ROOT" ] && [ -d /run/systemd/system ]; then
		systemctl disable --now auditfwd.service || true
	fi
	;;
esac
