package events

import (
	"fmt"
	"strings"
)

var programs = strings.Fields("cat grep rsync python3 tar vim logrotate find")

// Auditd is an openat as auditd's ENRICHED log has it: four records, about 1.1 KB.
var Auditd Format = func(dst []byte, n int) []byte {
	r := source(n)
	millis, uid, program, dir := start.UnixMilli()+int64(n), 1000+r.IntN(20), pick(r, programs), "/srv/"+pick(r, teams)
	stamp := fmt.Sprintf("msg=audit(%d.%03d:%d):", millis/1000, millis%1000, n)
	dst = fmt.Appendf(dst, `type=SYSCALL %s arch=c000003e syscall=257 success=yes exit=3 a0=ffffff9c a1=7ffd%08x a2=0 a3=0 items=1 ppid=%d pid=%d `+
		`auid=%d uid=%[5]d gid=%[5]d euid=%[5]d suid=%[5]d fsuid=%[5]d egid=%[5]d sgid=%[5]d fsgid=%[5]d tty=pts0 ses=3 comm=%q exe="/usr/bin/%[6]s" subj=unconfined key="files"`+
		"\x1d"+`ARCH=x86_64 SYSCALL=openat AUID=%q UID=%[7]q GID=%[7]q EUID=%[7]q SUID=%[7]q FSUID=%[7]q EGID=%[7]q SGID=%[7]q FSGID=%[7]q`+"\n",
		stamp, r.Uint32(), 900+uid, 2000+n/8%30000, uid, program, fmt.Sprint("user", uid))
	dst = fmt.Appendf(dst, "type=CWD %s cwd=%q\n", stamp, dir)
	dst = fmt.Appendf(dst, `type=PATH %s item=0 name="data/file-%d" inode=%d dev=fd:01 mode=0100644 ouid=0 ogid=0 rdev=00:00 nametype=NORMAL `+
		`cap_fp=0 cap_fi=0 cap_fe=0 cap_fver=0 cap_frootid=0`+"\x1d"+`OUID="root" OGID="root"`+"\n", stamp, n, r.IntN(1<<24))
	return fmt.Appendf(dst, "type=PROCTITLE %s proctitle=%X\n", stamp, fmt.Sprintf("%s\x00data/file-%d", program, n))
}
