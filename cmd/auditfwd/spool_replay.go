package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/control"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
)

type replayCommand struct {
	destination      string
	fromSeq          uint64
	since            moment
	rejected, dryRun bool
	asJSON           *bool
}

// replayPlan is the output of "spool replay --json".
type replayPlan struct {
	Destination string `json:"destination"`
	Entries     uint64 `json:"entries"`
	FirstSeq    uint64 `json:"first_seq,omitempty"`
	LastSeq     uint64 `json:"last_seq,omitempty"`
	DryRun      bool   `json:"dry_run"`
	// reachesFreed means that the period asked for may begin before the spool's oldest entry.
	reachesFreed bool
}

func newReplayCommand() *cobra.Command {
	var r replayCommand
	cmd := &cobra.Command{
		Use:   "replay --destination NAME",
		Short: "Send entries to a destination again",
		Long: `Replay moves a destination's cursor back, or has it try the entries that it
rejected once more. They keep their ids. A running forwarder sends them now, a
stopped one when it next runs.

Delivered entries are freed at once, unless keep_delivered in [spool] keeps them.`,
		Example: `  auditfwd spool replay --destination siem --since 2h --dry-run
  auditfwd spool replay --destination siem --from-seq 1200
  auditfwd spool replay --destination siem --rejected`,
	}
	flags := cmd.Flags()
	flags.StringVar(&r.destination, "destination", "", "the destination's `name`")
	flags.Uint64Var(&r.fromSeq, "from-seq", 0, "send again from the entry with this `seq`")
	flags.Var(&r.since, "since", "send again from the first event at or after this time")
	flags.BoolVar(&r.rejected, "rejected", false, "try the rejected entries again")
	flags.BoolVar(&r.dryRun, "dry-run", false, "say what would be sent, and change nothing")
	r.asJSON = addJSONFlag(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("destination"))
	cmd.MarkFlagsOneRequired("from-seq", "since", "rejected")
	cmd.MarkFlagsMutuallyExclusive("from-seq", "since", "rejected")
	return onSpool(cmd, r.run)
}

func (r *replayCommand) run(cmd *cobra.Command, t *target, _ []string) error {
	status, err := t.status()
	if err != nil {
		return err
	}
	plan, err := r.plan(&status)
	if err != nil {
		return err
	}
	entries := english.PluralWord(int(plan.Entries), "entry", "entries")
	request, what := control.Request{Operation: control.ReplayRejected, Destination: r.destination}, "rejected "+entries
	if !r.rejected {
		request.Operation, request.FromSeq = control.Replay, plan.FirstSeq
		what = fmt.Sprintf("%s (seq %d-%d)", entries, plan.FirstSeq, plan.LastSeq)
	}
	if !r.dryRun && plan.Entries > 0 {
		if err := t.change(cmd, request); err != nil {
			return err
		}
	}
	if plan.reachesFreed {
		fmt.Fprintf(cmd.ErrOrStderr(), "auditfwd: entries before seq %d are no longer in the spool, and cannot be sent again; keep_delivered in [spool] keeps delivered ones\n", status.FirstSeq)
	}
	if *r.asJSON {
		return writeJSON(cmd.OutOrStdout(), plan)
	}
	text := fmt.Sprintf("%s %s to %s", count(plan.Entries), what, r.destination)
	switch {
	case plan.Entries == 0 && r.rejected:
		text = "there are no rejected entries for " + r.destination
	case plan.Entries == 0:
		text = fmt.Sprintf("nothing to send again: the spool holds no entry from that point on that %s has received", r.destination)
	case r.dryRun:
		text = "would send " + text
	case status.Running:
		text = "sending " + text
	default:
		text = "the next run will send " + text
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
	return err
}

func (r *replayCommand) plan(status *auditfwd.Status) (replayPlan, error) {
	plan := replayPlan{Destination: r.destination, DryRun: r.dryRun}
	d, err := destinationNamed(status, r.destination)
	if err != nil {
		return plan, err
	}
	if r.rejected {
		files, err := cursor.ListRejected(status.Dir, r.destination)
		for _, file := range files {
			run, _ := cursor.ReadAllRejected(file) // the worker reports a damaged one
			plan.Entries += uint64(max(len(run), 1))
		}
		return plan, err
	}
	from := max(r.fromSeq, 1)
	if !r.since.IsZero() {
		if from, err = firstSince(status, r.since.Time); err != nil {
			return plan, err
		}
		plan.reachesFreed = from == status.FirstSeq && from > 1
	}
	if from < status.FirstSeq {
		return plan, fmt.Errorf("%w: its oldest is seq %d; set keep_delivered in [spool] to keep entries for replay", spool.ErrNotHeld, status.FirstSeq)
	}
	if from <= d.Cursor {
		plan.FirstSeq, plan.LastSeq, plan.Entries = from, d.Cursor, d.Cursor-from+1
	}
	return plan, nil
}

// firstSince returns the first entry held whose event is not before since, or one past the last.
func firstSince(status *auditfwd.Status, since time.Time) (uint64, error) {
	sp, err := spool.OpenReadOnly(status.Dir)
	if err != nil {
		return 0, err
	}
	reader := sp.NewReader(status.FirstSeq)
	defer reader.Close()
	for {
		e, err := reader.Next()
		_, isGap := errors.AsType[*spool.Gap](err)
		switch {
		case err == nil && !e.Timestamp.Before(since):
			return e.Seq, nil
		case errors.Is(err, io.EOF):
			return reader.Position(), nil
		case err != nil && !isGap:
			return 0, err
		}
	}
}
