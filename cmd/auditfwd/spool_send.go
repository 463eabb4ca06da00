package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/backlog"
	"github.com/auditfwd/auditfwd/config"
)

type sendCommand struct {
	configPath *string
	dir        string
	to         []string
}

func newSendCommand() *cobra.Command {
	var s sendCommand
	cmd := &cobra.Command{
		Use:   "send FILE",
		Short: "Deliver an exported backlog",
		Long: `Send delivers a file from "auditfwd spool export" (- is standard input), or a copy
of a spool's directory, to the destinations of --config or --to. Entries keep
their ids and their node_id. The configuration's sources and spool are not used.

A destination with a name that the node had continues from its cursor there. Any
other starts with the node's oldest undelivered entry. The exit code is 3 if
entries are left undelivered.`,
		Example: `  auditfwd spool send edge-01.tar --to https://siem.example.com/audit

  # Keep the progress, so that a second try continues where the first stopped
  auditfwd spool send edge-01.tar --config auditfwd.toml --spool ./edge-01`,
		Args: cobra.ExactArgs(1),
		RunE: s.run,
	}
	s.configPath = addConfigFlag(cmd)
	cmd.Flags().StringArrayVar(&s.to, "to", nil, "post entries to a `URL`, or print them with -")
	cmd.Flags().StringVar(&s.dir, "spool", "", "an empty `directory` to unpack into and keep the progress in (default: a temporary one)")
	cmd.MarkFlagsMutuallyExclusive("config", "to")
	return cmd
}

func (s *sendCommand) run(cmd *cobra.Command, args []string) error {
	cfg, err := s.config()
	if err != nil {
		return err
	}
	if s.dir == "" {
		temp, err := os.MkdirTemp("", "auditfwd-send-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(temp)
		cfg.Spool.Dir = filepath.Join(temp, "spool")
	}
	logger, err := newLogger(cmd.ErrOrStderr(), "text", "warn")
	if err != nil {
		return err
	}
	if err := auditfwd.NewForwarder(cfg, nil, nil, "", "", logger).Check(); err != nil {
		return usageError(err)
	}
	input, err := openBacklog(cmd, args[0])
	if err != nil {
		return usageError(err)
	}
	defer input.Close()
	if err := backlog.Import(input, cfg.Spool.Dir, slices.Collect(maps.Keys(deliveries(&cfg)))); err != nil {
		return fmt.Errorf("%s: %w", args[0], err)
	}
	before, err := auditfwd.ReadStatus(cfg.Spool.Dir)
	if err != nil {
		return err
	}
	forwarder := auditfwd.NewForwarder(cfg, nil, nil, before.NodeID, "", logger)
	err = serve(cmd.Context(), forwarder, withProgress(cmd, forwarder, &cfg, forwarder.Drain), &cfg, logger)
	pending := false
	for _, d := range forwarder.Status().Destinations {
		was, _ := destinationNamed(&before, d.Name)
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: sent %s entries of node %s\n", d.Name, count(d.Delivered-was.Delivered), before.NodeID)
		pending = pending || d.Pending > 0
	}
	if pending && s.dir == "" {
		err = errors.Join(err, errors.New("with --spool DIR, a second try would continue where this one stopped"))
	}
	return explainEnd(err)
}

// config returns the destinations, with a spool that has no cap and nothing that collects or listens.
func (s *sendCommand) config() (cfg config.Config, err error) {
	if len(s.to) == 0 {
		cfg, err = loadConfig(*s.configPath)
	} else if cfg.Destinations, err = adHocDestinations(s.to); err != nil {
		err = usageError(err)
	}
	cfg.Sources, cfg.Monitor.Listen, cfg.Spool = nil, "", config.Spool{Dir: s.dir, MaxSize: math.MaxInt64 / 2}
	cfg.ApplyDefaults()
	cfg.Enabled = true
	switch {
	case err != nil:
	case len(deliveries(&cfg)) == 0:
		err = usageErrorf("%s has no destination; add one, or use --to", *s.configPath)
	case s.dir == "" && slices.ContainsFunc(cfg.Destinations, func(d config.Destination) bool { return d.Seal }):
		err = usageErrorf("a sealed destination needs --spool DIR, where the key that verifies it will be kept")
	}
	return cfg, err
}

// openBacklog opens an export. A directory is exported as it is read.
func openBacklog(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return os.Open(path)
	}
	if _, err := auditfwd.ReadStatus(path); err != nil {
		return nil, err
	}
	r, w := io.Pipe()
	go func() { w.CloseWithError(backlog.Export(path, w, func(_, _ uint64) {})) }()
	return r, nil
}
