show() { systemctl show auditfwd --value --property "$1"; }
holds() { auditfwd spool dump | grep -F "$1"; }

# hidden lists the mount points at which the service finds other files than the host does.
hidden() {
	pid=$(show MainPID)
	cut -d' ' -f5 "/proc/$pid/mountinfo" /proc/1/mountinfo | sort -u | while read -r point; do
		[ "$(stat -c %d:%i "$point")" = "$(stat -c %d:%i "/proc/$pid/root$point" 2>&1)" ] || echo "$point"
	done
}

dpkg --install /release.deb
sh -e /first-steps
await sh -c 'auditctl -l | grep execve'
touch /srv/under-the-release
await holds /srv/under-the-release
hidden >/out/hidden-by-release
auditfwd spool dump >/out/held-by-release

for dir in $WATCHED; do echo "-w $dir -p wa -k watched"; done >>/etc/auditfwd/audit.rules
cat /destination.toml >>/etc/auditfwd/auditfwd.toml
release=$(show MainPID)
dpkg --force-confold --install /new.deb
test "$(show MainPID)" != "$release"
cmp /usr/bin/auditfwd "/proc/$(show MainPID)/exe"
started=$(show WatchdogTimestampMonotonic)
await sh -c "test \$(auditctl -l | grep -c watched) = $(echo "$WATCHED" | wc -w)"
for dir in $WATCHED; do : >"$dir/seen"; done
hidden >/out/hidden

start_web
await holds '"touch","/from-the-pod"'
auditfwd spool dump --pod web >/out/web
stop_containers

fed() { test "$(show WatchdogTimestampMonotonic)" -gt "$started"; }
await fed
{ systemctl show auditfwd; cat "/proc/$(show MainPID)/status" "/sys/fs/cgroup$(show ControlGroup)/memory.max"; } >/out/unit
auditfwd spool dump >/out/held
