# A little of everything that a host's users do. The guest's disk is mounted on /mnt.
mkdir /mnt/work /mnt/home
echo secret >/mnt/work/old
chown ana /mnt/home
cat >/tmp/session <<'END'
cd /mnt/home
for name in plain 'two words' 'quo"te' 'back\' "$(printf 'new\nline')" "$(printf 'caf\351')" grüße ABCD; do
	echo text >"$name"
done
/bin/cat ./plain ../home/ABCD /mnt/work/missing
/bin/echo '' '?' 3005 'a b c' 'end\' "$(printf '\033[31m')"
/bin/echo "$(seq -s ' ' 2500)" $(seq 900)
/bin/nc -w1 127.0.0.1 9
/bin/nc -w1 ::1 9
for i in 1 2 3 4 5 6; do /bin/cat plain plain & done
wait
END
workload files /mnt/work
workload denied /mnt/work
workload say 'op=login acct=\"ana\" exe=\"/usr/sbin/sshd\" hostname=? addr=192.0.2.7 terminal=ssh res=failed'
workload say 'uid=1000 gid=1000 pid=1 auid=1000\ntype=USER msg=audit(1.000:1): uid=5\x1dUID=\"ana\" res=success'
sh -c 'echo -n 1000 >/proc/self/loginuid; exec su ana -c "sh /tmp/session"' >/dev/null 2>&1
