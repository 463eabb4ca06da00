package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
)

type reconcileCommand struct {
	since, until moment
	asJSON       *bool
}

func newReconcileCommand() *cobra.Command {
	var c reconcileCommand
	cmd := &cobra.Command{
		Use:   "reconcile PATH...",
		Short: "Check that a destination has every entry",
		Long: `Reconcile reads what one destination received, in the full or ecs schema, and says
for each node whether every entry arrived, was filtered or was declared lost. Each
PATH is a file, a directory or - for standard input: JSON lines, arrays or search
hits, plain or compressed, of many nodes, in any order and with repeats.

The exit code is 1 if entries are missing or altered, or some input could not be
judged. Nothing is said of the time after a node was last heard of.`,
		Example: `  auditfwd reconcile /var/log/audit-archive
  auditfwd reconcile --since 24h --json export.jsonl.gz`,
		Args: cobra.MinimumNArgs(1),
		RunE: c.run,
	}
	cmd.Flags().Var(&c.since, "since", "judge only what was collected at or after this time")
	cmd.Flags().Var(&c.until, "until", "judge only what was collected before this time")
	c.asJSON = addJSONFlag(cmd)
	return cmd
}

func (c *reconcileCommand) run(cmd *cobra.Command, paths []string) error {
	if !c.until.IsZero() && !c.since.Before(c.until.Time) {
		return usageErrorf("--since must be before --until")
	}
	options := reconcile.Options{Since: c.since.Time, Until: c.until.Time}
	r := reconcile.New(options)
	if err := readPaths(cmd, r, paths); err != nil {
		return err
	}
	report := r.Report()
	if err := writeJSON(cmd.OutOrStdout(), report); err != nil || report.Verdict.Passes() {
		return err
	}
	return exitError{code: exitFailed}
}

func readPaths(cmd *cobra.Command, r *reconcile.Reconciler, paths []string) error {
	for _, path := range paths {
		if _, err := os.Stat(path); err != nil && path != "-" {
			return usageError(err)
		}
	}
	for _, path := range paths {
		if path == "-" {
			r.Read("standard input", cmd.InOrStdin())
		} else {
			r.ReadPath(path)
		}
	}
	return nil
}
