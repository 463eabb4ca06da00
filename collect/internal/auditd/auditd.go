// Package auditd has the three sources of Linux audit events: the kernel's netlink socket, auditd's
// log and auditd's plugin feed. All three pass lines in auditd's format to one auditrecord.Assembler.
package auditd

import (
	"os"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/auditrecord"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/lineage"
	"github.com/auditfwd/auditfwd/config"
)

// How long a message waits for its system call's record, which the kernel writes microseconds
// later. Each leaves room within the time in which its kind of source commits.
const (
	pushedLinger = 40 * time.Millisecond
	fileLinger   = 500 * time.Millisecond
)

// newAssembler is for one stream of events. processes may be nil.
func newAssembler(env *feed.Env, src config.Source, processes *lineage.Table) *auditrecord.Assembler {
	// Without /proc there is no telling our events from others', and none is left out.
	executable, _ := os.Executable()
	options := auditrecord.Options{
		Self: env.Self, MaxSize: int(src.MaxEntrySize), Linger: pushedLinger,
		Executable: executable, Suppressed: env.Filtered,
		DecodeTTY: src.DecodeTTY, RecordHostname: src.RecordHostname,
	}
	if src.Type == config.AuditdLog {
		options.Linger = fileLinger
	}
	// A log may come from another machine or another year, whose users were others.
	if src.Type != config.AuditdLog || src.ResolveNames {
		options.Accounts = new(accounts)
	}
	if processes != nil {
		options.Lineage = processes.NewStream()
	}
	return auditrecord.NewAssembler(options)
}
