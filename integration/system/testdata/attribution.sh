# Each "remove" deletes /tmp/WHERE.KIND.N, so that its event says where it really ran.
usleep() { sleep 1; } # for await, whose every try here makes events

mkdir -p /box/tmp /var/log/containers
cp --parents /bin/busybox $(ldd /bin/busybox | grep -o '/lib[^ ]*') /box
cat >/functions <<'END'
remove() { : >/tmp/$1; /bin/busybox rm /tmp/$1; }
remove_by_shell() { : >/tmp/$1; /bin/busybox sh -c "/bin/busybox rm /tmp/$1; :"; }
# repeat WHERE KIND COUNT: every third has a parent as short-lived as itself.
repeat() {
	i=0
	while [ $((i += 1)) -le $3 ]; do
		if [ $((i % 3)) = 0 ]; then remove_by_shell $1.$2.$i; else remove $1.$2.$i; fi
	done
}
# enter CGROUP moves the calling shell.
enter() { /bin/busybox mkdir -p "$1"; echo 0 >"$1/cgroup.procs"; }
END
cp /functions /box
. /functions
echo '. /functions; while read -r order <&3; do eval "$order"; echo >&4; done 3<>/$1.in 4<>/$1.out' >/box/serve
for box in web db pod; do mkfifo /box/$box.in /box/$box.out; done
order() { echo "$2" >/box/$1.in; }
answer() { read -r _ </box/$1.out; }
# Held open, so that neither side waits for the other to open them.
exec 3<>/box/web.in 4<>/box/web.out 5<>/box/db.in 6<>/box/db.out 7<>/box/pod.in 8<>/box/pod.out

systemctl start --no-block containerd
cat >/auditfwd.toml <<'END'
[spool]
dir = "/dev/shm/spool"
max_size = "100MiB"
[[source]]
type = "auditd-netlink"
name = "netlink"
[[source]]
type = "auditd-log"
name = "log"
[[destination]]
name = "file"
type = "file"
path = "/out/entries"
report_interval = "1s"
include = { key = ["removed"] }
[[destination]]
name = "away"
type = "file"
path = "/dev/null/away"
END
sed -i 's/^active.*/active = yes/' /etc/audit/plugins.d/laurel.conf
sed -i 's/^log_format.*/log_format = RAW/; s/^q_depth.*/q_depth = 30000/; s/^max_log_file .*/max_log_file = 100/' /etc/audit/auditd.conf
sed -i 's/^size = .*/size = 100000000/' /etc/laurel/config.toml
# The readers must keep up on one emulated CPU: the kernel sends a starved auditd its records out of order.
promptly() { systemd-run --quiet --slice=-.slice --property CPUWeight=2000 "$@"; }
promptly --unit audit --property Type=forking auditd
auditctl -b 8192 >/dev/null
auditctl -a always,exit -F arch=b64 -S unlink,unlinkat -F dir=/tmp -k removed
auditctl -a always,exit -F arch=b64 -S unlink,unlinkat -F dir=/box/tmp -k removed
auditctl -a always,exit -F arch=b64 -S execve
promptly --unit forwarder --property Type=notify --property StandardError=file:/out/auditfwd.log auditfwd run --config /auditfwd.toml
forwarder=$(systemctl show --value --property MainPID forwarder)
# settle NAME waits until both sources have delivered all that came before.
delivered() {
	remove host.mark.$1
	[ "$(grep "host.mark.$1" /out/entries | grep -o '"name":"\(netlink\|log\)"' | sort -u | wc -l)" = 2 ]
}
settle() { await delivered $1; }
settle start

# contain POD FLAGS COMMAND... runs a container with the cgroup and the log names that a kubelet gives it.
id_of() { echo $1 | sha256sum | cut -c-64; }
slice_of() { echo kubepods-burstable-pod$(echo $1 | md5sum | cut -c-8)_7425_40de_944b_e07fc1f90ae7.slice; }
contain() {
	pod=$1 flags=$2 id=$(id_of $1) slice=$(slice_of $1)
	shift 2
	logs=/var/log/pods/shop_${pod}_$(echo $slice | cut -c23-58 | tr _ -)/app
	mkdir -p $logs
	ln -s $logs/0.log /var/log/containers/${pod}_shop_app-$id.log
	echo $id >/out/$pod.id
	ctr --connect-timeout 5m run $flags --null-io --runc-binary runc --runc-systemd-cgroup --cgroup $slice:cri-containerd:$id --rootfs /box $id "$@"
}
podman="podman --events-backend none"
contain web --detach /bin/busybox sh /serve web
contain db --detach /bin/busybox sh /serve db
$podman run --detach --privileged --network none --rootfs /box /bin/busybox sh /serve pod >/out/pod.id
echo "containers started at $(cut -d' ' -f1 /proc/uptime)"

# Processes that have no ancestor in their container.
(cd /box/tmp && touch job.first.1 once.first.1 web.first.1 pod.first.1)
contain job --rm /bin/busybox rm /tmp/job.first.1
$podman run --cidfile /out/once.id --network none --rootfs /box /bin/busybox rm /tmp/once.first.1
ctr task exec --exec-id e $(id_of web) /bin/busybox rm /tmp/web.first.1 </dev/null
$podman exec $(cat /out/pod.id) /bin/busybox rm /tmp/pod.first.1
echo "first commands done at $(cut -d' ' -f1 /proc/uptime)"

# All at once; and then while the forwarder is stopped, so that every process has surely gone.
together() {
	for box in web db pod; do order $box "repeat $box $1 $2"; done
	repeat host $1 $3
	for box in web db pod; do answer $box; done
}
together busy 282 90
settle busy
kill -STOP $forwarder
together late 30 30
web=/sys/fs/cgroup/kubepods.slice/kubepods-burstable.slice/$(slice_of web)/cri-containerd-$(id_of web).scope
sh -c ". /functions; remove host.mover.1; enter $web; : >/moved; exec sleep 1d" &
await test -e /moved
kill -CONT $forwarder
settle late
echo "loops done at $(cut -d' ' -f1 /proc/uptime)"

# Cgroups named after web's, in another container and in a service that may manage its own.
impostor=${web#/sys/fs/cgroup/}
order pod "(enter /sys/fs/cgroup/$impostor; remove pod.impostor.1; /bin/busybox sleep 2; remove pod.impostor.2; /bin/busybox sleep 2)"
systemd-run --quiet --wait --unit impostor --property Delegate=yes \
	sh -ec ". /functions; enter /sys/fs/cgroup/system.slice/impostor.service/$impostor; remove host.impostor.1; sleep 2"
answer pod
settle impostor

# The same pids in a container, on the host and in another container.
rewind() { echo $last >/proc/sys/kernel/ns_last_pid; }
for n in $(seq 30); do
	last=$((20000 + 10 * n))
	rewind; order web "remove web.reused.$n"; answer web
	rewind; remove host.reused.$n
	rewind; order pod "remove pod.reused.$n"; answer pod
done
# A parent's pid too, taken by a subshell, of which no event tells.
for n in $(seq 20); do
	last=$((21000 + 10 * n))
	[ $n != 11 ] || kill -STOP $forwarder
	rewind; order db "remove_by_shell db.parent.$n"; answer db
	rewind; (remove host.parent.$n; :)
done
kill -CONT $forwarder
settle end
await grep -q host.mark.end /var/log/laurel/audit.log
grep '"removed"' /var/log/laurel/audit.log >/out/laurel
auditctl -D >/dev/null
auditfwd spool export --spool /dev/shm/spool /out/backlog.tar
echo "done at $(cut -d' ' -f1 /proc/uptime)"
# A container's first process ignores SIGTERM, for which the shutdown would wait.
for scope in $(find /sys/fs/cgroup -maxdepth 4 -name 'cri-containerd-*' -o -name 'libpod-*'); do echo 1 >$scope/cgroup.kill || :; done
