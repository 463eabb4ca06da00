package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/sourcename"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const followPoll = 200 * time.Millisecond

type dumpCommand struct {
	since, until     moment
	match            config.Match
	pendingFor       string
	rejected, follow bool

	spool      *spool.Spool
	filters    []func(*entry.Entry) bool
	out        *bufio.Writer
	line, safe []byte
	survey     dumpSurvey
}

func newDumpCommand() *cobra.Command {
	var d dumpCommand
	cmd := &cobra.Command{
		Use:   "dump",
		Short: "Print entries as JSON lines",
		Long: `Dump prints the spool's entries in the full schema, oldest first. An entry must
match every flag given; --source, --user, --outcome, --namespace and --pod may
be repeated. Delivered entries are not in the spool, unless keep_delivered is set.

A time is RFC 3339, a date, or how long ago (90m, 7d). It is compared with the
event's own timestamp. With --rejected, each entry has a further field,
"rejected", with the destination and its response.`,
		Example: `  auditfwd spool dump --since 2h --outcome denied | jq -c '{subject, action, object}'
  auditfwd spool dump --pending-for siem | head
  auditfwd spool dump --user ana --follow
  auditfwd spool dump --namespace shop --pod 'web-*'
  auditfwd spool dump --rejected | jq .rejected`,
	}
	flags := cmd.Flags()
	flags.Var(&d.since, "since", "only events from this time on")
	flags.Var(&d.until, "until", "only events before this time")
	flags.StringArrayVar(&d.match.Sources, "source", nil, "only this `source`: auditd, k8s-audit, auditfwd or an application's")
	flags.StringArrayVar(&d.match.Users, "user", nil, "only this `user`, by name or uid")
	flags.StringSliceVar(&d.match.Outcomes, "outcome", nil, "only this `outcome`: success, denied, failure or unknown")
	flags.StringArrayVar(&d.match.Namespaces, "namespace", nil, "only Kubernetes events, and pods' kernel events, in this `namespace`")
	flags.StringArrayVar(&d.match.Pods, "pod", nil, "only the kernel events of this `pod`")
	flags.StringVar(&d.pendingFor, "pending-for", "", "only what this `destination` has not received")
	flags.BoolVar(&d.rejected, "rejected", false, "print the entries that destinations refused")
	flags.BoolVarP(&d.follow, "follow", "f", false, "keep printing new entries as they arrive")
	cmd.MarkFlagsMutuallyExclusive("rejected", "follow")
	return onSpool(cmd, d.run)
}

func (d *dumpCommand) run(cmd *cobra.Command, t *target, _ []string) (err error) {
	for _, outcome := range d.match.Outcomes {
		if !slices.Contains([]entry.Outcome{entry.Success, entry.Denied, entry.Failure, entry.Unknown}, entry.Outcome(outcome)) {
			return usageErrorf("--outcome is success, denied, failure or unknown, not %q", outcome)
		}
	}
	if d.spool, err = spool.OpenReadOnly(t.Spool.Dir); err != nil {
		return err
	}
	status, err := t.status()
	if err != nil {
		return err
	}
	d.match.Sources = sourcename.WithEntrySources(d.match.Sources)
	from, settings := status.FirstSeq, []config.Delivery{{Include: d.match}}
	if d.pendingFor != "" {
		destination, err := destinationNamed(&status, d.pendingFor)
		if err != nil {
			return err
		}
		from, settings = max(from, destination.Cursor+1), append(settings, deliveries(&t.Config)[d.pendingFor])
	}
	for _, s := range settings {
		keep, err := deliver.NewFilter(s)
		if err != nil {
			return usageError(err)
		}
		d.filters = append(d.filters, keep)
	}
	d.out = bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
	if d.rejected {
		err = d.printRejected()
	} else {
		err = d.printEntries(from, &status, cmd.ErrOrStderr())
	}
	if err = errors.Join(err, d.out.Flush()); err == nil {
		d.printNotes(&status, cmd.ErrOrStderr())
	}
	return err
}

func (d *dumpCommand) printNotes(status *auditfwd.Status, stderr io.Writer) {
	for _, note := range d.explain(status) {
		fmt.Fprintln(stderr, "auditfwd:", term.Clean(note))
	}
}

func (d *dumpCommand) printEntries(from uint64, status *auditfwd.Status, stderr io.Writer) error {
	reader := d.spool.NewReader(from)
	defer reader.Close()
	reader.ReadFreed()
	beginFollowing := sync.OnceFunc(func() {
		d.printNotes(status, stderr)
		fmt.Fprintln(stderr, "auditfwd: waiting for new entries")
	})
	for {
		damage, err := readToEnd(reader, stderr, func(e *entry.Entry) error { return d.print(e, "", nil) })
		if err != nil || !d.follow {
			return cmp.Or(err, damage)
		}
		if damage != nil {
			fmt.Fprintln(stderr, "auditfwd:", damage)
		}
		if err := d.out.Flush(); err != nil {
			return err
		}
		beginFollowing()
		time.Sleep(followPoll)
		if err := d.spool.Refresh(); err != nil {
			return err
		}
	}
}

// readToEnd calls visit with each entry that is left. It reads on past damage, and returns that apart.
func readToEnd(reader *spool.Reader, stderr io.Writer, visit func(*entry.Entry) error) (damage, err error) {
	for err == nil {
		var e *entry.Entry
		e, err = reader.Next()
		gap, isGap := errors.AsType[*spool.Gap](err)
		switch {
		case err == nil:
			err = visit(e)
		case isGap && gap.Reason == entry.Corrupt:
			err, damage = nil, errors.Join(damage, gap)
		case isGap:
			_, err = fmt.Fprintf(stderr, "auditfwd: entries %d to %d left the spool before they were read\n", gap.First, gap.Last)
		case errors.Is(err, io.EOF):
			return damage, nil
		}
	}
	return damage, err
}

func (d *dumpCommand) printRejected() error {
	paths, damage := cursor.ListRejected(d.spool.Dir(), d.pendingFor)
	for _, path := range paths {
		run, err := cursor.ReadAllRejected(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue // it has just been resent
		} else if err != nil {
			damage = errors.Join(damage, err)
			continue
		}
		for _, r := range run {
			why := entry.AppendString([]byte(`,"rejected":{"destination":`), r.Destination)
			why = entry.AppendString(append(why, `,"answer":`...), r.Answer)
			why = entry.AppendString(append(why, `,"time":`...), r.Time.Format(time.RFC3339Nano))
			if err := d.print(&r.Entry, r.ID, append(why, '}')); err != nil {
				return err
			}
		}
	}
	return damage
}

// print writes e, with further fields, if it matches.
func (d *dumpCommand) print(e *entry.Entry, id string, fields []byte) error {
	d.survey.add(e)
	if !d.matches(e) {
		return nil
	}
	d.survey.printed++
	spoolID, _, _ := strings.Cut(cmp.Or(id, d.spool.StreamOf(e.Seq).ID), ":")
	d.line = deliver.AppendFull(d.line[:0], e, spoolID, d.spool.Info().NodeID, id)
	d.line = append(append(d.line[:len(d.line)-1], fields...), '}', '\n')
	d.safe = term.AppendJSON(d.safe[:0], d.line)
	_, err := d.out.Write(d.safe)
	return err
}

func (d *dumpCommand) matches(e *entry.Entry) bool {
	if !d.since.IsZero() && e.Timestamp.Before(d.since.Time) || !d.until.IsZero() && !e.Timestamp.Before(d.until.Time) {
		return false
	}
	if e.Source == entry.SourceSelf { // a destination's filter lets these pass
		allows := func(list []string, value string) bool { return len(list) == 0 || slices.Contains(list, value) }
		return allows(d.match.Sources, e.Source) && allows(d.match.Outcomes, string(e.Outcome)) &&
			len(d.match.Users)+len(d.match.Namespaces)+len(d.match.Pods) == 0
	}
	return !slices.ContainsFunc(d.filters, func(keep func(*entry.Entry) bool) bool { return !keep(e) })
}
