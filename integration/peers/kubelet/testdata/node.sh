# The guest becomes a node. Its pods use the host's network, so no CNI plugin is needed.
echo 8388608 >/proc/sys/net/core/rmem_max
busybox ip address add $ADDRESS/24 dev eth0
busybox ip link set eth0 up
busybox ip route add default via 10.0.2.2
date --set "+$SKEW seconds"

# image NAME ENTRYPOINT... imports the files in /images/NAME, as "docker save" would give them.
image() {
	mkdir -p /tmp/$1
	cd /tmp/$1
	tar -c -f layer.tar -C /images/$1 .
	printf '{"architecture":"amd64","os":"linux","config":{"Env":["PATH=/bin:/usr/bin"],"Entrypoint":[%s]},"rootfs":{"type":"layers","diff_ids":["sha256:%s"]}}' \
		"$2" "$(sha256sum layer.tar | cut -c-64)" >config.json
	echo '[{"Config":"config.json","RepoTags":["'$1':latest"],"Layers":["layer.tar"]}]' >manifest.json
	tar -c . | ctr --connect-timeout 5m --namespace k8s.io image import -
	cd /
}
mkdir -p /images/box/bin /images/box/tmp /shared
mkfifo /shared/bypass /shared/finish
cp --parents /bin/busybox $(ldd /bin/busybox | grep -o '/lib[^ ]*') /images/box
for name in sh sleep true; do ln -s busybox /images/box/bin/$name; done
printf '#!/bin/sh\n/bin/true "$@"\n' >/images/box/bin/report
chmod +x /images/box/bin/report
systemctl start containerd
image box '"sleep","1d"'
image auditfwd '"/usr/bin/auditfwd"'

systemd-run --quiet --unit kubelet --property StandardError=file:/out/kubelet.log \
	/usr/bin/kubelet --config /kubelet.yaml --kubeconfig /kubeconfig --hostname-override localhost --node-ip $ADDRESS \
	--housekeeping-interval 1m
echo "the kubelet has started"

# The test gives its orders through named pipes, from a pod that has /shared.
await() { read -r _ </shared/$1; }
await bypass
web=$(ls /var/log/containers | sed -n 's/^web_shop_app-\(.*\)\.log$/\1/p')
echo "/bin/true by nobody 1; exit" | ctr --connect-timeout 5m --namespace k8s.io task exec --exec-id bypass-1 $web sh
ctr --connect-timeout 5m --namespace k8s.io task exec --exec-id bypass-2 $web /bin/true by nobody 2 </dev/null
echo "the API server was bypassed"

await finish
forwarder=/images/auditfwd/usr/bin/auditfwd
/bin/true the end
until $forwarder spool dump --spool /var/lib/auditfwd >/out/entries.jsonl && grep -q '"the","end"' /out/entries.jsonl; do sleep 2; done
cat /var/log/containers/auditfwd-* >/out/auditfwd.log
