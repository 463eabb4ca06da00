package collect

import (
	"context"
	"encoding/json"
	"maps"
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

// knownActions maps each action to itself, so that a key never holds on to an event's memory.
var knownActions = func() map[string]string {
	known := map[string]string{}
	for action := range strings.FieldsSeq(`
		get list watch create update patch delete deletecollection post put connect
		execve execveat open openat openat2 creat close read write truncate ftruncate unlink unlinkat rmdir
		rename renameat renameat2 mkdir mkdirat link linkat symlink symlinkat chmod fchmod fchmodat chown
		fchown fchownat mount umount2 bind accept accept4 ptrace kill setuid init_module finit_module bpf
		USER_AUTH USER_ACCT USER_LOGIN USER_START USER_END USER_CMD LOGIN CRED_ACQ CRED_DISP
		SERVICE_START SERVICE_STOP CONFIG_CHANGE AVC SECCOMP UNPARSED LOST_AUDIT`) {
		known[action] = action
	}
	return known
}()

func kindOf(e *entry.Entry) EventKind {
	kind := EventKind{Source: "app", Action: "other", Outcome: entry.Unknown}
	for _, source := range [...]string{entry.SourceK8s, entry.SourceAuditd, entry.SourceSelf} {
		if e.Source == source {
			kind.Source = source
		}
	}
	if action, ok := knownActions[e.Action]; ok {
		kind.Action = action
	}
	for _, outcome := range [...]entry.Outcome{entry.Success, entry.Denied, entry.Failure} {
		if e.Outcome == outcome {
			kind.Outcome = outcome
		}
	}
	return kind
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
	pending    map[EventKind]uint64
	unparsed   unparsed
}

func (w *countingWriter) Add(e *entry.Entry) {
	if w.pending == nil {
		w.pending, w.unparsed = map[EventKind]uint64{}, unparsed{}
		w.source.adding.Store(true)
	}
	if e.EventType == entry.TypeUnparsed {
		w.unparsed[w.source.formOf(e)]++
	}
	e = w.claims.disown(e)
	stamp(e, &w.provenance)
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
	for kind, n := range w.pending {
		w.total.byKind[kind] += n
	}
	return nil
}
