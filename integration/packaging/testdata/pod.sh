systemctl start containerd
ctr --connect-timeout 5m image import /image.tar
self=$(echo auditfwd | sha256sum | cut -c-64)
mkdir -m 700 /var/lib/auditfwd
receive /auditfwd
contain auditfwd 0b0e4b0c-51a5-4c5c-8f0a-3d1f0c9e2a11 "$self" $CTR_FLAGS "$IMAGE" "$self" $COMMAND
ln -s "$logs/0.log" /out/pod.log
for probe in $PROBES; do await busybox wget -O - "$probe"; done
await sh -c 'auditctl -l | grep execve'

start_web
await grep -F '"touch","/from-the-pod"' /out/received
pid=$(ctr task list | awk -v id="$self" '$1 == id {print $2}')
cat "/proc/$pid/status" "/proc/$pid/mounts" >/out/process
ctr task exec --exec-id doctor "$self" auditfwd doctor >/out/doctor || echo "exit code $?" >>/out/doctor

ctr task kill "$self"
await sh -c "ctr task list | grep '$self.*STOPPED'"
auditctl -l >/out/rules
stop_containers

# Podman's default seccomp profile is CRI-O's.
doctor_under_podman() {
	podman --events-backend none run --rm --network host --pid host --cap-drop all "$@" \
		--volume /volumes/config:/etc/auditfwd:ro --volume /auditfwd:/auditfwd:ro --rootfs /web /auditfwd doctor 2>&1 || true
}
doctor_under_podman --cap-add "$CAPABILITIES" >/out/podman
doctor_under_podman --cap-add "$(echo "$CAPABILITIES" | sed s/,AUDIT_WRITE//)" >/out/podman-without-write
