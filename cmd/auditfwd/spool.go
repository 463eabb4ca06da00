package main

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/control"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool"
)

func newSpoolCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "spool",
		Short: "Examine and manage a spool",
		Long: `These commands work whether or not the forwarder is running. Name the spool with
--spool, or with the --config of its forwarder. Those that only read change nothing.`,
		Example: `  auditfwd spool inspect
  auditfwd spool dump --since 2h --outcome denied`,
	}
	cmd.AddCommand(newInspectCommand(), newDumpCommand(), newSpoolVerifyCommand(), newReplayCommand(),
		newForgetCommand(), newExportCommand(), newSendCommand(), newSpoolKeyCommand())
	return cmd
}

// target is the spool that a command works on, with its forwarder's configuration if that was read.
type target struct{ config.Config }

// onSpool gives cmd the flags that name a spool, and makes it call run with that spool.
func onSpool(cmd *cobra.Command, run func(cmd *cobra.Command, t *target, args []string) error) *cobra.Command {
	configPath := addConfigFlag(cmd)
	dir := cmd.Flags().String("spool", "", "the spool's `directory` (default: the configuration's)")
	cobra.CheckErr(cmd.MarkFlagDirname("spool"))
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var t target
		// With no configuration at all, the spool is where "run" puts it by default.
		if _, unseen := os.Stat(*configPath); cmd.Flags().Changed("config") || *dir == "" && unseen == nil {
			if t.Config, err = loadConfig(*configPath); err != nil {
				return err
			}
		}
		if *dir != "" {
			t.Spool.Dir = *dir
		}
		t.ApplyDefaults()
		switch err := run(cmd, &t, args); {
		case errors.Is(err, spool.ErrNoSpool):
			return fmt.Errorf("%w; name one with --spool or --config, or start the forwarder first", err)
		case errors.Is(err, fs.ErrPermission):
			return fmt.Errorf("%w; run as the user that the forwarder runs as", err)
		default:
			return err
		}
	}
	return cmd
}

// status asks the running forwarder, which knows more than its files do.
func (t *target) status() (auditfwd.Status, error) {
	if spool.InUse(t.Spool.Dir) {
		if status, err := control.Call(t.Spool.Dir, control.Request{Operation: control.Status}); err == nil {
			return status, nil
		}
	}
	return auditfwd.ReadStatus(t.Spool.Dir)
}

// change has the running forwarder carry out r, or else carries it out on the files.
func (t *target) change(cmd *cobra.Command, r control.Request) error {
	if spool.InUse(t.Spool.Dir) {
		_, err := control.Call(t.Spool.Dir, r)
		if errors.Is(err, control.ErrNoAnswer) {
			return fmt.Errorf("the process that holds the spool does not respond; try again, or stop it first: %w", err)
		}
		return err
	}
	logger, err := newLogger(cmd.ErrOrStderr(), "text", "warn")
	if err != nil {
		return err
	}
	return r.Apply(cmd.Context(), auditfwd.NewForwarder(t.Config, nil, nil, "", "", logger))
}

// deliveries returns the settings of each configured destination, by name.
func deliveries(cfg *config.Config) map[string]config.Delivery {
	all := map[string]config.Delivery{}
	if cfg.ControlPlane.URL != "" {
		all[config.ControlPlaneName] = cfg.ControlPlane.Delivery
	}
	if cfg.LocalEndpoint.URL != "" {
		all[config.LocalEndpointName] = cfg.LocalEndpoint.Delivery
	}
	for _, d := range cfg.Destinations {
		all[d.Name] = d.Delivery
	}
	return all
}

func destinationNamed(status *auditfwd.Status, name string) (auditfwd.DestinationStatus, error) {
	known := map[string]auditfwd.DestinationStatus{}
	for _, d := range status.Destinations {
		known[d.Name] = d
	}
	d, ok := known[name]
	switch {
	case ok:
		return d, nil
	case len(known) == 0:
		return d, usageErrorf("the spool has no destination %q, nor any other", name)
	}
	return d, usageErrorf("the spool has no destination %q; it has: %s", name, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
}

// moment is the value of a flag that takes a time, or how long ago that was.
type moment struct{ time.Time }

func (m *moment) Set(text string) error {
	for _, layout := range []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02T15:04:05", time.DateTime, "2006-01-02T15:04", "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			m.Time = t
			return nil
		}
	}
	if t, ok := recentMoment(text, time.Now()); ok {
		m.Time = t
		return nil
	}
	ago, err := config.ParseDuration(text)
	if err != nil {
		return errors.New(`write a time like 2026-03-01T12:00:00Z, 2026-03-01, 14:00, today or yesterday (UTC unless it says otherwise), or how long ago, like 90m or 7d`)
	}
	m.Time = time.Now().Add(-ago.Abs())
	return nil
}

// recentMoment reads "today" or "yesterday", a time of day, or both. A time of day alone is today's.
func recentMoment(text string, now time.Time) (t time.Time, ok bool) {
	const day = 24 * time.Hour
	t = now.UTC().Truncate(day)
	name, clock, _ := strings.Cut(text, " ")
	switch name {
	case "today":
	case "yesterday":
		t = t.Add(-day)
	default:
		name, clock = "", text
	}
	for _, layout := range []string{"15:04", time.TimeOnly} {
		if parsed, err := time.Parse(time.DateOnly+" "+layout, t.Format(time.DateOnly)+" "+clock); err == nil {
			return parsed, true
		}
	}
	return t, name != "" && clock == ""
}

func (m *moment) String() string {
	if m.IsZero() {
		return ""
	}
	return m.Format(time.RFC3339)
}

func (*moment) Type() string { return "time" }
