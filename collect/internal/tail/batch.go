package tail

import (
	"cmp"
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// gather is how long entries wait for others to share their commit, unless commit_interval says.
	// Fewer commits compress better and wear flash less; the promise is a second.
	gather = 800 * time.Millisecond
	// Lines that yield no entry earn a commit only once they add up to noEntryBytes, as the commit may be audited too.
	noEntryBytes = 1 << 20
)

// batch is what has been read since the last commit, and decides when the next is due.
type batch struct {
	env      *feed.Env
	writer   feed.Writer
	interval time.Duration
	// save commits the writer's entries with the positions.
	save func() error

	commitBy time.Time // zero if no commit is called for
	textSize int       // of the lines taken
	// failed means that a commit failed, which happens only at shutdown. The positions are then ahead of the spool.
	failed bool
}

func newBatch(env *feed.Env, src config.Source, save func() error) *batch {
	return &batch{env: env, writer: env.NewWriter(), interval: cmp.Or(src.CommitInterval, gather), save: save}
}

func (b *batch) isPending() bool { return !b.commitBy.IsZero() || b.textSize > 0 }

func (b *batch) commitSoon() {
	if b.commitBy.IsZero() {
		b.commitBy = time.Now().Add(b.interval)
	}
}

// commitPromptly is for what must not wait for a long commit_interval: a change of file, or a loss.
func (b *batch) commitPromptly() {
	b.commitBy = earlier(b.commitBy, time.Now().Add(min(b.interval, gather)))
}

func (b *batch) commit() {
	if b.failed = b.failed || b.save() != nil; !b.failed {
		b.commitBy, b.textSize = time.Time{}, 0
	}
}

func (b *batch) commitIfDue() {
	if !b.commitBy.IsZero() && !time.Now().Before(b.commitBy) {
		b.commit()
	}
}

// lose adds a LOST_AUDIT entry. If since is not zero, nothing from before then was lost.
func (b *batch) lose(loss entry.Loss, since time.Time, path string) {
	now := time.Now()
	loss.OutageStart, loss.OutageEnd = earlier(since, now), now
	b.env.Logger.Warn("audit events may be lost", "reason", loss.Reason, "detail", loss.Note)
	notice := b.env.Self.Lost(loss, now)
	notice.Input.Path = path
	b.writer.Add(&notice)
	b.commitPromptly()
}

func (b *batch) loseFile(since time.Time, path, format string, args ...any) {
	b.lose(entry.Loss{Reason: entry.FileGone, Note: fmt.Sprintf(format, args...)}, since, path)
}
