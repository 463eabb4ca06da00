package collect

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// EventKind is a class of events. Its values come from fixed sets, whatever the events say, so that
// they can be the labels of a metric.
type EventKind struct {
	// Source is auditd, k8s-audit, auditfwd or app.
	Source string
	// Action is a common Kubernetes verb, system call or record type, or "other".
	Action  string
	Outcome entry.Outcome
}

// The last of each of these stands for all that are not in it.
var (
	knownSources  = [...]string{entry.SourceK8s, entry.SourceAuditd, entry.SourceSelf, "app"}
	knownOutcomes = [...]entry.Outcome{entry.Success, entry.Denied, entry.Failure, entry.Unknown}
	knownActions  = strings.Fields(`
		get list watch create update patch delete deletecollection post put connect
		execve execveat open openat openat2 creat close read write truncate ftruncate unlink unlinkat rmdir
		rename renameat renameat2 mkdir mkdirat link linkat symlink symlinkat chmod fchmod fchmodat chown
		fchown fchownat mount umount2 bind accept accept4 ptrace kill setuid init_module finit_module bpf
		USER_AUTH USER_ACCT USER_LOGIN USER_START USER_END USER_CMD LOGIN CRED_ACQ CRED_DISP
		SERVICE_START SERVICE_STOP CONFIG_CHANGE AVC SECCOMP UNPARSED LOST_AUDIT other`)
)

// kindCode is an EventKind as its places in those lists, a byte each. As a key it is quicker than three texts.
type kindCode uint32

func kindOf(e *entry.Entry) kindCode {
	return placeIn(knownSources[:], e.Source)<<16 | placeIn(knownActions, e.Action)<<8 | placeIn(knownOutcomes[:], e.Outcome)
}

func placeIn[T ~string](known []T, value T) kindCode {
	if i := slices.Index(known, value); i >= 0 {
		return kindCode(i)
	}
	return kindCode(len(known) - 1)
}

func (c kindCode) kind() EventKind {
	return EventKind{Source: knownSources[c>>16], Action: knownActions[byte(c>>8)], Outcome: knownOutcomes[byte(c)]}
}

type counts struct {
	mu     sync.Mutex
	byKind map[EventKind]uint64
}

// Counts returns how many events of each kind this run has committed.
func (s *Sources) Counts() map[EventKind]uint64 {
	s.counts.mu.Lock()
	defer s.counts.mu.Unlock()
	return maps.Clone(s.counts.byKind)
}

// countingWriter is what every source writes to. It counts entries once they are committed.
type countingWriter struct {
	*spool.Writer
	source     *supervised
	total      *counts
	claims     claims
	provenance entry.Provenance
	pending    map[kindCode]uint64
	unparsed   unparsed
}

func (w *countingWriter) Add(e *entry.Entry) {
	if w.pending == nil {
		w.pending, w.unparsed = map[kindCode]uint64{}, unparsed{}
		w.source.adding.Store(true)
	}
	// A relayed entry has been through this on its own node.
	if !e.Origin.IsRelayed() {
		if e.EventType == entry.TypeUnparsed {
			w.unparsed[w.source.formOf(e)]++
		}
		e = w.claims.disown(e)
		if !e.IsNodeAlarm() { // like START, it is about no input
			stamp(e, &w.provenance)
		}
	}
	w.pending[kindOf(e)]++
	w.Writer.Add(e)
}

func (w *countingWriter) Commit(ctx context.Context, position json.RawMessage) error {
	defer clear(w.pending)
	defer clear(w.unparsed)
	count := uint64(w.Len())
	if err := w.Writer.Commit(ctx, position); err != nil || count == 0 {
		return err
	}
	w.source.update(func(st *SourceStatus) { st.Events, st.LastEvent = st.Events+count, time.Now().UTC() })
	w.source.noteUnparsed(w.unparsed)
	w.total.mu.Lock()
	defer w.total.mu.Unlock()
	if w.total.byKind == nil {
		w.total.byKind = map[EventKind]uint64{}
	}
	for code, n := range w.pending {
		w.total.byKind[code.kind()] += n
	}
	return nil
}
