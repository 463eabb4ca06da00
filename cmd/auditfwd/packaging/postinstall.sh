#!/bin/sh
# The service is not started on a first install, as it has no destination yet.
set -e
if [ -z "$DPKG_ROOT" ] && [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
	systemctl try-restart auditfwd.service || true
fi
# A first install: dpkg passes no earlier version, and rpm a count of 1.
if [ "$1,$2" = configure, ] || [ "$1" = 1 ]; then
	echo 'Add a destination to /etc/auditfwd/auditfwd.toml, check it with "auditfwd doctor",'
	echo 'then start with "systemctl enable --now auditfwd".'
fi
