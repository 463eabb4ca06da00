// Package auditd has the three sources of Linux audit events: the kernel's netlink socket, auditd's
// log and auditd's plugin feed. All three pass lines in auditd's format to one auditrecord.Assembler.
package auditd

import (
	"os"
	"os/user"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/auditrecord"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
)

func newAssembler(env *feed.Env, src config.Source) *auditrecord.Assembler {
	// Without /proc there is no telling our events from others', and none is left out.
	executable, _ := os.Executable()
	options := auditrecord.Options{
		Self: env.Self, MaxSize: int(src.MaxEntrySize),
		Executable: executable, Suppressed: env.Filtered,
	}
	// A log may come from another machine or another year, whose users were others.
	if src.Type != config.AuditdLog {
		options.UserName = new(userNames).lookUp
	}
	return auditrecord.NewAssembler(options)
}

// userNames remembers the password file's answers for a while.
type userNames struct {
	names map[int64]string
	until time.Time
}

func (u *userNames) lookUp(uid int64) string {
	const lifetime, most = time.Minute, 4096
	if time.Until(u.until) <= 0 || len(u.names) > most {
		u.names, u.until = map[int64]string{}, time.Now().Add(lifetime)
	}
	name, known := u.names[uid]
	if !known {
		if account, err := user.LookupId(strconv.FormatInt(uid, 10)); err == nil {
			name = account.Username
		}
		u.names[uid] = name
	}
	return name
}
