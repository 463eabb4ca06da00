systemctl is-system-running --wait
systemctl is-active auditfwd
await sh -c 'auditctl -l | grep execve'
touch /srv/after-the-reboot
receive auditfwd
await grep -F /srv/after-the-reboot /out/received
# So that the receiver is not caught in the middle of a line.
systemctl stop auditfwd
