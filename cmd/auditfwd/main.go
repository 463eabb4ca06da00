// Command auditfwd collects Linux and Kubernetes audit events, spools them on disk and delivers
// them to any number of destinations.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/pluginlog"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/sourcename"
)

// Exit codes other than 0. Scripts depend on them.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitUndelivered = 3
)

const defaultConfigPath = "/etc/auditfwd/auditfwd.toml"

func main() {
	root := newRootCommand()
	if pluginlog.Wanted() {
		root.SetErr(pluginlog.New(os.Stderr))
	}
	os.Exit(execute(root))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "auditfwd",
		Short: "Forward Linux and Kubernetes audit events through a durable spool",
		Long: `auditfwd collects Linux and Kubernetes audit events, stores them in a spool on
disk and delivers them to any number of destinations, even after long outages.

Exit codes: 0 done, 1 failed, 2 bad usage or configuration, 3 "run --once" or
"spool send" left entries undelivered, 4 "reconcile" could not check all that was
asked, or "fleet" found a node that needs attention.`,
		Example: `  # Say who opened a shell in a pod
  auditfwd search --k8s-log audit.log --tag pod-exec

  # Print a Kubernetes audit log as entries, with no configuration
  auditfwd run --once --k8s-log audit.log --spool ./spool --to -

  # Start a configuration, check it and run it
  auditfwd config example > auditfwd.toml
  auditfwd doctor --config auditfwd.toml
  auditfwd run --config auditfwd.toml`,
		Version:       version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetGlobalNormalizationFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(sourcename.Flag(strings.ReplaceAll(name, "_", "-")))
	})
	root.SetVersionTemplate("auditfwd {{.Version}}\n")
	root.AddCommand(newRunCommand(), newSearchCommand(), newSessionsCommand(), newFleetCommand(), newSpoolCommand(), newVerifyCommand(), newReconcileCommand(), newConfigCommand(), newDoctorCommand(),
		newReceiveCommand(), newSchemaCommand(), newVersionCommand(), newManualCommand())
	addCompletion(root)
	return root
}

// execute runs the command line, reports any error and returns the exit code.
func execute(root *cobra.Command) int {
	// Whatever fails before a command's own code starts is a flag or an argument.
	started := false
	visit(root, func(cmd *cobra.Command) {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				started = true
				return run(cmd, args)
			}
		} else if !cmd.Runnable() {
			cmd.Args, cmd.RunE = cobra.ArbitraryArgs, needSubcommand
		}
	})
	cmd, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	exit := exitError{code: exitFailed, err: err}
	if !errors.As(err, &exit) && !started {
		exit.code, err = exitUsage, explainUsage(cmd, err)
	}
	if exit.err != nil {
		for line := range strings.SplitSeq(strings.TrimPrefix(err.Error(), "auditfwd: "), "\n") {
			fmt.Fprintln(root.ErrOrStderr(), "auditfwd:", term.Clean(line))
		}
	}
	if !started {
		fmt.Fprintf(root.ErrOrStderr(), "Run \"%s --help\" for usage.\n", cmd.CommandPath())
	}
	return exit.code
}

// visit calls f for cmd and every command below it.
func visit(cmd *cobra.Command, f func(*cobra.Command)) {
	f(cmd)
	for _, child := range cmd.Commands() {
		visit(child, f)
	}
}

// exitError ends the process with a code. With a nil err nothing is printed: the command has
// already said what is wrong.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string {
	if e.err == nil {
		return fmt.Sprintf("exit code %d", e.code)
	}
	return e.err.Error()
}

func (e exitError) Unwrap() error { return e.err }

// usageError marks err as bad usage or a bad configuration.
func usageError(err error) error { return exitError{code: exitUsage, err: err} }

// usageErrorf is usageError with a formatted message.
func usageErrorf(format string, args ...any) error { return usageError(fmt.Errorf(format, args...)) }

// addConfigFlag gives cmd the --config flag, and returns where its value will be.
func addConfigFlag(cmd *cobra.Command) *string {
	path := cmd.Flags().StringP("config", "c", defaultConfigPath, "configuration `file`: TOML, or plexd's YAML")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "toml", "yaml", "yml"))
	return path
}

// loadConfig is config.Load with the exit code and the remedies of the command line.
func loadConfig(path string) (config.Config, error) {
	cfg, err := config.Load(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return cfg, usageErrorf(`%w; name a file with --config, or start one with "auditfwd config example"`, err)
	case errors.Is(err, fs.ErrPermission):
		return cfg, usageErrorf("%w; run as a user who may read it, such as root", err)
	case err != nil:
		return cfg, usageError(err)
	}
	return cfg, nil
}

// addJSONFlag gives a report the --json flag, and returns where its value will be.
func addJSONFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print as JSON") }

// writeJSON prints a report for --json.
func writeJSON[T any](w io.Writer, report T) error {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(report); err != nil {
		return err
	}
	_, err := w.Write(term.AppendJSON(nil, []byte(text.String())))
	return err
}
