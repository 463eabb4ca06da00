# As doctor advises. The guest is slow, and a burst must not overflow the audit socket.
echo 8388608 >/proc/sys/net/core/rmem_max

# await COMMAND... waits for a command to succeed.
await() {
	for _ in $(seq 300); do
		if "$@" >/dev/null 2>&1; then return; fi
		sleep 1
	done
	echo "gave up waiting for: $*"
	tail -n 20 /out/*.log
	return 1
}

# receive starts the destination, whose entries go to /out/received.
receive() {
	"$1" receive --listen 127.0.0.1:9000 >/out/received 2>/out/receive.log &
}

# contain POD UID ID FLAGS... starts a container of the namespace "shop" under containerd, with the
# cgroups and the log names that a kubelet gives it. FLAGS are ctr's, and end with the image.
contain() {
	pod=$1 uid=$2 id=$3
	shift 3
	systemctl start containerd
	logs=/var/log/pods/shop_${pod}_$uid/app
	mkdir -p "$logs" /var/log/containers
	: >"$logs/0.log"
	ln -s "$logs/0.log" "/var/log/containers/${pod}_shop_app-$id.log"
	ctr --connect-timeout 5m run --detach --log-uri "file://$logs/0.log" --with-ns cgroup: --runc-systemd-cgroup \
		--cgroup "kubepods-burstable-pod$(echo "$uid" | tr - _).slice:cri-containerd:$id" "$@"
}

# start_web starts the pod "web", whose shell runs one short command and stays.
start_web() {
	web=$(echo web | sha256sum | cut -c-64)
	mkdir /web
	cp --parents /bin/busybox $(ldd /bin/busybox | grep -o '/lib[^ ]*') /web
	contain web 7c9e6679-7425-40de-944b-e07fc1f90ae7 "$web" --rootfs /web "$web" \
		/bin/busybox sh -c '/bin/busybox touch /from-the-pod; /bin/busybox sleep 1d; exit'
}

# stop_containers spares the shutdown a wait: a container's first process may ignore SIGTERM.
stop_containers() {
	for id in $(ctr task list --quiet); do ctr task delete --force "$id"; done
}
