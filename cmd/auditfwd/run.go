package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/pluginlog"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
)

// adHocSpoolSize is the cap of a run with no configuration file.
const adHocSpoolSize config.Size = 1 << 30

type runCommand struct {
	configPath          *string
	once                bool
	spool               string
	k8sLogs, auditLogs  []string
	to                  []string
	logFormat, logLevel string
}

func newRunCommand() *cobra.Command {
	var r runCommand
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Collect, spool and deliver audit events",
		Long: `Run collects audit events, commits them to the spool and delivers them, until it
gets SIGTERM or SIGINT. It then tries a last flush for at most 10 seconds; a
second signal cuts that short. Undelivered entries stay in the spool.

With --k8s-log, --audit-log or --to, no configuration file is read, the spool may
grow to 1 GiB, and entries wait only a second for their batch to fill.`,
		Example: `  # The daemon
  auditfwd run --config /etc/auditfwd/auditfwd.toml

  # Print a log as entries. The spool remembers, so a second run prints only new ones.
  auditfwd run --once --k8s-log audit.log --spool ./spool --to -

  # Follow auditd's log, and post it
  auditfwd run --audit-log /var/log/audit/audit.log --to https://siem.example.com/audit`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return r.run(cmd) },
	}
	r.configPath = addConfigFlag(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&r.once, "once", false, "read files to their end, deliver, and exit when each destination is done or down")
	flags.StringVar(&r.spool, "spool", "", "the spool's `directory` (default /var/lib/auditfwd, or under $XDG_STATE_HOME without root)")
	flags.StringArrayVar(&r.k8sLogs, "k8s-log", nil, "read a Kubernetes audit log `file`, those that match a quoted pattern, or standard input with -")
	flags.StringArrayVar(&r.auditLogs, "audit-log", nil, "read auditd's log `file`, a pattern or -")
	flags.StringArrayVar(&r.to, "to", nil, "post entries to a `URL`, or print them with -")
	flags.StringVar(&r.logFormat, "log-format", "text", "`format` of the log on standard error: text or json")
	flags.StringVar(&r.logLevel, "log-level", "info", "lowest `level` to log: debug, info, warn or error")
	for _, name := range []string{"k8s-log", "audit-log", "to"} {
		cmd.MarkFlagsMutuallyExclusive("config", name)
	}
	cobra.CheckErr(cmd.MarkFlagDirname("spool"))
	return cmd
}

func (r *runCommand) run(cmd *cobra.Command) error {
	logger, err := newLogger(cmd.ErrOrStderr(), r.logFormat, r.logLevel)
	if err != nil {
		return usageError(err)
	}
	cfg, origin, err := r.config()
	if err != nil {
		return err
	}
	forwarder := auditfwd.NewForwarder(cfg, nil, nil, "", "", logger)
	forwarder.Version = version
	if err := forwarder.Check(); err != nil {
		return usageErrorf("%s%w", origin, err)
	}
	if len(cfg.Sources) == 0 {
		logger.Warn("no log is named, so only what the spool holds is delivered; name one with --k8s-log or --audit-log", "component", "auditfwd")
	}
	run := forwarder.Run
	if r.once {
		run = withProgress(cmd, forwarder, &cfg, forwarder.RunOnce)
	}
	err = serve(cmd.Context(), forwarder, run, &cfg, logger.With("component", "auditfwd"))
	if errors.Is(err, context.Canceled) && !r.once {
		return nil
	}
	return explainEnd(err)
}

// explainEnd gives the error of a run its exit code and its remedy.
func explainEnd(err error) error {
	switch {
	case errors.Is(err, auditfwd.ErrUndelivered):
		return exitError{code: exitUndelivered, err: err}
	case errors.Is(err, context.Canceled):
		return errors.New("interrupted before the end; run it again to continue")
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; run as a user who has access, or name another place", err)
	}
	return err
}

// withProgress shows on a terminal how far the slowest destination has come, unless entries are
// being printed there.
func withProgress(cmd *cobra.Command, forwarder *auditfwd.Forwarder, cfg *config.Config, run func(context.Context) error) func(context.Context) error {
	prints := slices.ContainsFunc(cfg.Destinations, func(d config.Destination) bool { return d.Path == "-" })
	if !term.IsTerminal(cmd.ErrOrStderr()) || prints && term.IsTerminal(cmd.OutOrStdout()) {
		return run
	}
	return func(ctx context.Context) error {
		ended := make(chan error)
		go func() { ended <- run(ctx) }()
		progress := term.NewProgress(cmd.ErrOrStderr(), "delivered")
		defer progress.Done()
		for ticks, start := time.Tick(250*time.Millisecond), uint64(math.MaxUint64); ; {
			select {
			case err := <-ended:
				return err
			case <-ticks:
			}
			status := forwarder.Status()
			reached := status.LastSeq
			for _, d := range status.Destinations {
				if d.State != auditfwd.StateOrphaned {
					reached = min(reached, d.Cursor)
				}
			}
			if status.Running {
				start = min(start, reached)
				progress.Update(reached-start, status.LastSeq-start)
			}
		}
	}
}

// config returns the configuration, and a prefix for errors that says where it is from.
func (r *runCommand) config() (cfg config.Config, origin string, err error) {
	if len(r.k8sLogs)+len(r.auditLogs)+len(r.to) == 0 {
		cfg, err = loadConfig(*r.configPath)
		cfg.Spool.Dir = cmp.Or(r.spool, cfg.Spool.Dir)
		return cfg, *r.configPath + ": ", err
	}
	cfg.Spool = config.Spool{Dir: r.spool, MaxSize: adHocSpoolSize}
	for _, logs := range []struct {
		kind  config.SourceType
		paths []string
	}{{config.K8sLog, r.k8sLogs}, {config.AuditdLog, r.auditLogs}} {
		for _, path := range logs.paths {
			if path, err = r.logPath(path); err != nil {
				return cfg, "", err
			}
			cfg.Sources = append(cfg.Sources, config.Source{Type: logs.kind, Path: path})
		}
	}
	if cfg.Destinations, err = adHocDestinations(r.to); err != nil {
		return cfg, "", usageError(err)
	}
	if !r.once {
		cfg.CollectInterval, cfg.ReportInterval, cfg.Enabled = time.Second, time.Second, true // someone is watching
	}
	cfg.ApplyDefaults()
	keepCap(&cfg.Spool)
	return cfg, "", nil
}

// keepCap raises the cap of a run with no configuration to that of the spool's own, which may hold a
// daemon's backlog.
func keepCap(c *config.Spool) {
	held, err := auditfwd.ReadStatus(c.Dir)
	switch {
	case err != nil: // there is no spool yet, or the run will say what is wrong
	case held.MaxSize == 0:
		c.MaxSize += config.Size(held.BytesOnDisk)
	default:
		c.MaxSize = max(c.MaxSize, config.Size(held.MaxSize))
	}
}

// logPath makes a path absolute: it names the source's position, which must not depend on the working directory.
func (r *runCommand) logPath(path string) (string, error) {
	if path == "-" {
		return path, nil
	}
	path, err := filepath.Abs(path)
	if err != nil || !r.once {
		return path, err
	}
	if _, err := os.Stat(path); err != nil && !strings.ContainsAny(path, "*?[") { // a pattern's source says if nothing matches
		return "", usageError(err)
	}
	return path, nil
}

// adHocDestinations makes the destinations of --to. Their names do not hold the URL, so that
// correcting one keeps its backlog.
func adHocDestinations(targets []string) (destinations []config.Destination, err error) {
	urls := 0
	for _, target := range targets {
		if target == "-" {
			destinations = append(destinations, config.Destination{Name: "stdout", Type: config.File, Path: "-"})
			continue
		}
		if u, err := url.Parse(target); err != nil || u.Scheme != "http" && u.Scheme != "https" {
			return nil, errors.New(`--to takes a URL that starts with https:// or http://, or - for standard output`)
		}
		name := "to"
		if urls++; urls > 1 {
			name = fmt.Sprintf("to-%d", urls)
		}
		destinations = append(destinations, config.Destination{Name: name, Type: config.HTTP, URL: target})
	}
	trial := config.Config{Destinations: slices.Clone(destinations)}
	trial.ApplyDefaults()
	if fault, ok := errors.AsType[*config.KeyError](trial.Validate()); ok {
		return nil, fmt.Errorf("--to: %w; to set any key, write a [[destination]] in a file and use --config", fault)
	}
	return destinations, nil
}

func newLogger(w io.Writer, format, level string) (*slog.Logger, error) {
	var least slog.Level
	if err := least.UnmarshalText([]byte(level)); err != nil {
		return nil, fmt.Errorf("--log-level is debug, info, warn or error, not %q", level)
	}
	options := &slog.HandlerOptions{Level: least}
	var handler func(io.Writer) slog.Handler
	switch strings.ToLower(format) {
	case "text":
		handler = func(w io.Writer) slog.Handler { return slog.NewTextHandler(w, options) }
	case "json":
		handler = func(w io.Writer) slog.Handler { return slog.NewJSONHandler(w, options) }
	default:
		return nil, fmt.Errorf("--log-format is text or json, not %q", format)
	}
	if syslog, ok := w.(*pluginlog.Writer); ok {
		return slog.New(syslog.Handler(handler)), nil
	}
	return slog.New(handler(term.LogWriter(w))), nil
}
