package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/report"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/search"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/tag"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// lineWidth is the least width that search and sessions shorten their lines to.
const lineWidth = 120

const searchInputHelp = `The inputs are any of: PATHs with what a destination received (files, directories
or -, as for reconcile); a store, with --from; logs, with --k8s-log and
--audit-log; and a spool. With none of them, it reads this machine's spool.

Each filter but --since and --until may be repeated, and * stands for any
characters. Times are in UTC: 2026-03-01, "2026-03-01 14:00", 14:00, today,
yesterday, or how long ago (2h, 7d).`

const inputKindsHint = "name an API server's log with --k8s-log, auditd's with --audit-log, a spool with --spool, and an archive with no flag"

// investigation is the inputs and the filters that search and sessions share.
type investigation struct {
	query        search.Query
	since, until moment
	k8sLogs      []string
	auditLogs    []string
	from         readBack
	wide         bool

	cmd      *cobra.Command
	progress *term.Progress
	survey   search.Survey
	// inputs name what was read, and notes say what that may lack.
	inputs, notes []string
	// unread is why a part of the input could not be searched.
	unread error

	add func(*search.Event) error
	// failure is add's first error. It ends the reading.
	failure error
	cancel  context.CancelFunc
}

// bind gives cmd the flags, and makes it call run.
func (in *investigation) bind(cmd *cobra.Command, run func(*search.Filter, *target, []string) error) *cobra.Command {
	in.cmd = cmd
	flags, q := cmd.Flags(), &in.query
	flags.Var(&in.since, "since", "only events from this time on")
	flags.Var(&in.until, "until", "only events before this time")
	flags.StringArrayVar(&q.Users, "user", nil, "the `user` who acted, logged in, was impersonated or was tried in a login")
	flags.StringArrayVar(&q.Actions, "action", nil, "the `action`: a verb, a subresource, a system call or a file event's category")
	flags.StringArrayVar(&q.Objects, "object", nil, "the `object`: a path, an account, or NAMESPACE/RESOURCE/NAME; '*/secrets/*' also finds requests for a whole collection")
	flags.StringSliceVar(&q.Outcomes, "outcome", nil, "the `outcome`: success, denied, failure or unknown")
	flags.StringSliceVar(&q.Tags, "tag", nil, "a `tag`, such as pod-exec")
	flags.StringArrayVar(&q.Nodes, "node", nil, "the `node`, by its id or hostname")
	flags.StringArrayVar(&q.IPs, "ip", nil, "the client's or the remote host's `address`, or its network, as in 10.0.0.0/8")
	flags.StringArrayVar(&q.Namespaces, "namespace", nil, "kernel events in this `namespace`, and requests about it")
	flags.StringArrayVar(&q.Pods, "pod", nil, "kernel events in this `pod` (NAME or NAMESPACE/NAME), and requests about it")
	flags.StringArrayVar(&in.k8sLogs, "k8s-log", nil, "read this Kubernetes audit log: a `file`, a pattern or -")
	flags.StringArrayVar(&in.auditLogs, "audit-log", nil, "read this auditd log: a `file`, a pattern or -")
	flags.StringVar(&in.from.name, "from", "", "read back from this `destination` of the configuration")
	flags.BoolVar(&in.wide, "wide", false, "do not shorten long lines")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("tag", cobra.FixedCompletions(tag.Names(), cobra.ShellCompDirectiveNoFileComp)))

	cmd.Args = cobra.ArbitraryArgs
	withTarget := func(_ *cobra.Command, t *target, paths []string) error {
		q.Since, q.Until = in.since.Time, in.until.Time
		filter, err := q.Compile()
		if err := cmp.Or(wantValues(flags), err); err != nil {
			return usageError(err)
		}
		return run(filter, t, paths)
	}
	withSpool := onSpool(cmd, withTarget).RunE
	refuseRepeats(flags)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		in.from.configPath = new(flags.Lookup("config").Value.String())
		hasOtherInput := len(paths)+len(in.k8sLogs)+len(in.auditLogs) > 0 || in.from.name != ""
		if !hasOtherInput || flags.Changed("spool") || flags.Changed("config") && in.from.name == "" {
			return withSpool(cmd, paths)
		}
		return withTarget(cmd, nil, paths)
	}
	return cmd
}

// singleValue is the value of a flag that may not be repeated.
type singleValue struct {
	pflag.Value
	isSet bool
}

func (v *singleValue) Set(text string) error {
	if v.isSet {
		return errors.New("it may be given only once")
	}
	v.isSet = true
	return v.Value.Set(text)
}

// refuseRepeats applies to each flag that takes one value, where a second would silently replace the first.
func refuseRepeats(flags *pflag.FlagSet) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if _, isList := flag.Value.(pflag.SliceValue); !isList && flag.Value.Type() != "bool" {
			flag.Value = &singleValue{Value: flag.Value}
		}
	})
}

// wantValues refuses an empty value, as from an unset shell variable, which would match everything or nothing.
func wantValues(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(flag *pflag.Flag) {
		if list, isList := flag.Value.(pflag.SliceValue); isList && (len(list.GetSlice()) == 0 || slices.Contains(list.GetSlice(), "")) {
			err = fmt.Errorf("--%s has an empty value; give one, or leave the flag out", flag.Name)
		}
	})
	return err
}

// width returns the most columns of a line, or 0 for no limit.
func (in *investigation) width() int {
	if in.wide {
		return 0
	}
	return max(lineWidth, term.Width(in.cmd.OutOrStdout()))
}

// read calls add with every event of every input. t is nil unless a spool is one of them.
func (in *investigation) read(t *target, paths []string, add func(*search.Event) error) error {
	ctx, cancel := context.WithCancel(in.cmd.Context())
	defer cancel()
	in.cmd.SetContext(ctx)
	in.add, in.cancel = add, cancel
	in.progress = term.NewProgress(in.cmd.ErrOrStderr(), "events searched")
	defer in.progress.Done()
	for _, step := range []func() error{
		func() error { return in.readLogs(config.K8sLog, in.k8sLogs) },
		func() error { return in.readLogs(config.AuditdLog, in.auditLogs) },
		func() error { return in.readDocuments(paths) },
		func() error { return in.readSpool(t) },
	} {
		if err := step(); in.failure != nil {
			return in.failure
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (in *investigation) visit(ev *search.Event) {
	if in.failure != nil || !in.survey.Add(ev.Entry) {
		return
	}
	if in.survey.Events%256 == 0 {
		in.progress.Update(in.survey.Events, 0)
	}
	if in.failure = in.add(ev); in.failure != nil {
		in.cancel()
	}
}

func (in *investigation) readLogs(kind config.SourceType, paths []string) error {
	logger, err := newLogger(in.cmd.ErrOrStderr(), "text", "warn")
	if err != nil {
		return err
	}
	for _, path := range paths {
		if err := wantLog(path); err != nil {
			return usageError(err)
		}
		cfg := config.Config{Sources: []config.Source{{Type: kind, Path: path, RecordHostname: kind == config.AuditdLog}}}
		cfg.ApplyDefaults()
		var ev search.Event
		before := in.survey
		err := collect.ReadLog(in.cmd.Context(), cfg.Sources[0], logger, func(e *entry.Entry) {
			ev.Reset(e)
			in.visit(&ev)
		})
		if err := in.cmd.Context().Err(); err != nil {
			return err
		}
		in.inputs = append(in.inputs, inputName(path))
		in.unread = errors.Join(in.unread, cmp.Or(err, unreadPart(inputName(path), before, in.survey)))
	}
	return nil
}

// unreadPart says whether reading a log, which took the survey from before to after, left events out.
func unreadPart(name string, before, after search.Survey) error {
	switch {
	case after.Losses > before.Losses:
		return fmt.Errorf("a part of %s could not be read, and was not searched", name)
	case after.Events == before.Events && after.Unparsed > before.Unparsed:
		return fmt.Errorf("nothing in %s was understood; %s", name, inputKindsHint)
	}
	return nil
}

// wantLog refuses a name or a pattern that matches nothing, which a source would wait for.
func wantLog(path string) error {
	if matches, _ := filepath.Glob(path); len(matches) > 0 || path == "-" {
		return nil
	}
	_, err := os.Stat(path)
	return err
}

func inputName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

func (in *investigation) readDocuments(paths []string) error {
	events, before := search.NewDocumentReader(), in.survey
	reader := documents.NewReader(func(d *documents.Document) { in.visit(events.Event(d)) })
	reader.SkipHashes()
	if err := readPaths(in.cmd, reader, paths); err != nil {
		return err
	}
	for _, path := range paths {
		in.inputs = append(in.inputs, inputName(path))
	}
	if in.from.name != "" {
		var origin report.Origin
		if err := in.from.read(in.cmd, reader, &origin); err != nil {
			return err
		}
		in.inputs = append(in.inputs, origin.Input)
	}
	summary := reader.Finish()
	for _, p := range summary.Problems {
		place := cmp.Or(p.Place, "a part of the input")
		if p.Count > 1 {
			place += " (and " + count(p.Count-1) + " more)"
		}
		in.unread = errors.Join(in.unread, fmt.Errorf("%s was not searched: %s", place, p.Text))
	}
	if len(summary.Problems) > 0 && in.survey == before {
		in.unread = errors.Join(in.unread, errors.New(inputKindsHint))
	}
	return nil
}

func (in *investigation) readSpool(t *target) error {
	if t == nil {
		return nil
	}
	held, err := spool.OpenReadOnly(t.Spool.Dir)
	if err != nil {
		return err
	}
	status, err := t.status()
	if err != nil {
		return err
	}
	in.inputs = append(in.inputs, "the spool "+t.Spool.Dir)
	if note := explainFreed(&status); note != "" {
		in.notes = append(in.notes, note)
	}
	reader := held.NewReader(status.FirstSeq)
	defer reader.Close()
	reader.ReadFreed()
	var ev search.Event
	nodeID := held.Info().NodeID
	damage, err := readToEnd(reader, in.cmd.ErrOrStderr(), func(e *entry.Entry) error {
		ev.Reset(e)
		if e.Origin.IsRelayed() {
			ev.NodeID, ev.ID = e.Origin.NodeID, e.Origin.ID()
		} else {
			ev.NodeID, ev.ID = nodeID, held.StreamOf(e.Seq).ID+":"+strconv.FormatUint(e.Seq, 10)
		}
		in.visit(&ev)
		return in.failure
	})
	in.unread = errors.Join(in.unread, damage)
	return err
}

// conclude says what was found and what was searched. It fails if a part of the input could not be read.
func (in *investigation) conclude(found uint64, one, many string, notes ...string) error {
	const mostNamed = 3
	inputs, s := in.inputs, &in.survey
	if len(inputs) > mostNamed {
		inputs = []string{count(uint64(len(inputs))) + " inputs"}
	}
	summary := fmt.Sprintf("%s among %s in %s", plural(found, one, many), plural(s.Events, "event", "events"), strings.Join(inputs, ", "))
	if s.Events > 0 {
		summary += fmt.Sprintf(", from %s to %s UTC", s.First.UTC().Format(time.DateTime), s.Last.UTC().Format(time.DateTime))
	}
	if found == 0 && len(in.query.Objects) > 0 {
		notes = append(notes, "--object must match the whole object; a request's is NAMESPACE/RESOURCE/NAME, as in shop/secrets/db, or RESOURCE/NAME if it has no namespace")
	}
	if s.Unparsed > 0 {
		notes = append(notes, plural(s.Unparsed, "entry was", "entries were")+" not understood (UNPARSED), and not searched")
	}
	if s.Losses > 0 {
		notes = append(notes, "events are missing: the input has "+plural(s.Losses, "LOST_AUDIT notice", "LOST_AUDIT notices"))
	}
	for _, line := range slices.Concat([]string{summary}, in.notes, notes) {
		fmt.Fprintln(in.cmd.ErrOrStderr(), "auditfwd:", term.Clean(line))
	}
	return in.unread
}

func plural(n uint64, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return count(n) + " " + many
}
