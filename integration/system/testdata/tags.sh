# Real programs cause each of the kernel's tags, under the example's rules.
mkdir -p /etc/audit /etc/auditfwd /etc/sudoers.d /etc/pam.d /etc/ssh /run/sshd /dev/pts
mount -t devpts devpts /dev/pts
touch /etc/login.defs /etc/gshadow
hostname localhost
echo '127.0.0.1 localhost' >/etc/hosts
echo 'sshd:x:100:65534::/run/sshd:/bin/false' >>/etc/passwd
echo "ana:$(mkpasswd -m md5 right):20000::::::" >/etc/shadow
printf '%s required pam_unix.so nodelay\n' auth account session >/etc/pam.d/other
echo 'ana ALL=(root) NOPASSWD: /bin/true' >/etc/sudoers
chmod u+s /usr/bin/sudo
/usr/bin/ssh-keygen -q -t ed25519 -N '' -f /etc/ssh/ssh_host_ed25519_key
printf 'UsePAM yes\nListenAddress 127.0.0.1\nKexAlgorithms curve25519-sha256\nLoginGraceTime 0\n' >/etc/ssh/sshd_config
/usr/sbin/sshd -E /out/sshd.log
printf '#!/bin/sh\necho $PASSWORD\n' >/bin/askpass
chmod +x /bin/askpass

# log_in USER PASSWORD COMMAND asks for a terminal, unless $terminal is "no".
log_in() {
	PASSWORD=$2 SSH_ASKPASS=/bin/askpass SSH_ASKPASS_REQUIRE=force /usr/bin/ssh -o RequestTTY=${terminal:-force} -o StrictHostKeyChecking=no \
		-o PreferredAuthentications=password -o NumberOfPasswordPrompts=1 "$1@127.0.0.1" "$3"
}

auditfwd config example rules >/etc/example.rules
auditctl -R /etc/example.rules >/dev/null
auditctl -D >/dev/null
listen example "rules_file = '/etc/example.rules'"
useradd -u 1500 newbie
echo >>/etc/sudoers.d/newbie
echo >>/etc/audit/auditd.conf
rmmod virtio_net
insmod /modules/*virtio_net*
log_in ana wrong true || :
log_in admin guess true || :
log_in ana right '/bin/cat /etc/passwd >/dev/null; /usr/bin/sudo /bin/true; /usr/bin/sudo -n /bin/id || :'
terminal=no log_in ana right /bin/uname
/bin/su ana -c true
await holds example '"/bin/su"'
finish example
auditfwd search --spool /tmp/example --wide >/out/sentences
