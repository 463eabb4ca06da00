package main

import (
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/config"
)

func newConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Check, print or start a configuration",
		Example: `  auditfwd config example > auditfwd.toml
  auditfwd config check --config auditfwd.toml`,
	}
	check := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Validate a configuration, and the policies and rules that it names",
		Long: `Check exits with 2 and names the file, line, key and cause if the configuration is
invalid. It warns of valid settings that risk losing events. It opens no socket
and no spool; "auditfwd doctor" tests those.`,
		Example: "  auditfwd config check --config auditfwd.toml",
	}
	asJSON := addJSONFlag(check)
	cmd.AddCommand(onConfig(check, func(cmd *cobra.Command, path string) error {
		return checkConfig(cmd.OutOrStdout(), path, *asJSON)
	}), onConfig(&cobra.Command{
		Use:     "print [FILE]",
		Short:   "Print a configuration with its defaults filled in and its secrets redacted",
		Example: "  auditfwd config print --config /etc/plexd/config.yaml",
	}, func(cmd *cobra.Command, path string) error {
		cfg, err := loadConfig(path)
		if err == nil {
			_, err = io.WriteString(cmd.OutOrStdout(), cfg.String())
		}
		return err
	}), newExampleCommand(), newTemplateCommand())
	return cmd
}

// onConfig makes cmd call run with the file that --config or its one argument names.
func onConfig(cmd *cobra.Command, run func(cmd *cobra.Command, path string) error) *cobra.Command {
	path := addConfigFlag(cmd)
	cmd.Args = cobra.MaximumNArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return run(cmd, *path)
		} else if cmd.Flags().Changed("config") {
			return usageErrorf("name the file once: as an argument, or with --config")
		}
		return run(cmd, args[0])
	}
	return cmd
}

// loadForwarder returns a forwarder that has passed its checks and logs nothing.
func loadForwarder(path string) (*auditfwd.Forwarder, config.Config, error) {
	cfg, err := loadConfig(path)
	if err != nil {
		return nil, cfg, err
	}
	forwarder := auditfwd.NewForwarder(cfg, nil, nil, "", "", slog.New(slog.DiscardHandler))
	if err := forwarder.Check(); err != nil {
		return nil, cfg, usageErrorf("%s: %w", path, err)
	}
	return forwarder, cfg, nil
}

// findMisuse refuses what "run" only warns of, so that an upgrade stops no forwarder.
func findMisuse(path string, cfg *config.Config) error {
	for _, d := range cfg.Destinations {
		if misuse, found := d.Misuse(); found {
			return usageErrorf("%s: destination %q: %s: %s; %s", path, d.Name, misuse.Check, misuse.Detail, misuse.Remedy)
		}
	}
	for _, source := range cfg.Sources {
		if err := collect.CheckRules(source); err != nil {
			return usageErrorf("%s: %w", path, err)
		}
	}
	return nil
}

// configReport is the output of "config check --json".
type configReport struct {
	OK           bool     `json:"ok"`
	Error        string   `json:"error,omitempty"`
	Sources      []string `json:"sources,omitempty"`
	Destinations []string `json:"destinations,omitempty"`
	Warnings     []string `json:"warnings,omitempty"`
}

func checkConfig(w io.Writer, path string, asJSON bool) error {
	_, cfg, problem := loadForwarder(path)
	if problem == nil && cfg.Enabled {
		problem = findMisuse(path, &cfg)
	}
	report := configReport{OK: problem == nil}
	if problem != nil {
		report.Error = problem.Error()
	} else {
		report.Destinations = slices.Sorted(maps.Keys(deliveries(&cfg)))
		for _, source := range cfg.Sources {
			report.Sources = append(report.Sources, source.Name)
		}
		for _, warning := range configWarnings(&cfg) {
			report.Warnings = append(report.Warnings, warning.Detail+"; "+warning.Remedy)
		}
	}
	list := func(names []string) string {
		if len(names) == 0 {
			return "none"
		}
		return term.Clean(strings.Join(names, ", "))
	}
	var err error
	switch {
	case asJSON:
		err = writeJSON(w, report)
	case problem != nil:
	case !cfg.Enabled:
		_, err = fmt.Fprintf(w, "%s: ok, but forwarding is disabled\n", term.Clean(path))
	default:
		text := fmt.Sprintf("%s: ok\n  sources: %s\n  destinations: %s\n", term.Clean(path), list(report.Sources), list(report.Destinations))
		for _, warning := range report.Warnings {
			text += "  warning: " + warning + "\n"
		}
		_, err = io.WriteString(w, text)
	}
	if problem != nil {
		return problem
	}
	return err
}
