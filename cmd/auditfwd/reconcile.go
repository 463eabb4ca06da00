package main

import (
	"crypto/ed25519"
	"errors"
	"io"
	"os"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/report"
)

type reconcileCommand struct {
	since, until moment
	from         readBack
	page         string
	asJSON       *bool
	readKeys     func() ([]ed25519.PublicKey, error)
}

func newReconcileCommand() *cobra.Command {
	var c reconcileCommand
	cmd := &cobra.Command{
		Use:   "reconcile {PATH... | --from NAME}",
		Short: "Check that a destination has every entry",
		Long: `Reconcile reads what one destination received, in the full or ecs schema, and says
for each node whether every entry arrived, was filtered or was declared lost. Each
PATH is a file, a directory or - for standard input: JSON lines, arrays or search
hits, plain or compressed, of many nodes, in any order and with repeats. With
--from it reads them back from an elasticsearch, opensearch, s3 or kafka destination.

With --key, the entries of sealed spools are also checked against their checkpoints.

The exit code is 1 if entries are missing, altered or without a checkpoint that is
due, or some input could not be judged. Nothing is said of the time after a
node was last heard of.`,
		Example: `  auditfwd reconcile /var/log/audit-archive
  auditfwd reconcile --key edge-01.pub /var/log/audit-archive
  auditfwd reconcile --since 24h --json export.jsonl.gz
  auditfwd reconcile --from search --config auditfwd.toml --html report.html`,
		Args: c.checkArgs,
		RunE: c.run,
	}
	cmd.Flags().Var(&c.since, "since", "judge only what was collected at or after this time")
	cmd.Flags().Var(&c.until, "until", "judge only what was collected before this time")
	cmd.Flags().StringVar(&c.from.name, "from", "", "read back from the destination with this `name`")
	c.from.configPath = addConfigFlag(cmd)
	cmd.Flags().StringVar(&c.page, "html", "", "also write the report to this `file`, as a page for an auditor")
	c.asJSON, c.readKeys = addJSONFlag(cmd), addFirstKeyFlag(cmd)
	return cmd
}

func (c *reconcileCommand) checkArgs(cmd *cobra.Command, paths []string) error {
	switch {
	case (c.from.name == "") == (len(paths) == 0):
		return errors.New("give either a PATH or --from NAME")
	case c.from.name == "" && cmd.Flags().Changed("config"):
		return errors.New("--config is only for --from")
	case cmd.Flags().Changed("html"):
		return checkPagePath(c.page)
	}
	return nil
}

func (c *reconcileCommand) run(cmd *cobra.Command, paths []string) error {
	if !c.until.IsZero() && !c.since.Before(c.until.Time) {
		return usageErrorf("--since must be before --until")
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25) // what is kept holds no pointers, so collecting often costs little
	}
	options := reconcile.Options{Since: c.since.Time, Until: c.until.Time, Destination: c.from.name}
	keys, err := c.readKeys()
	if err != nil {
		return err
	}
	seals := reconcile.NewSeals(keys, options.Since, options.Until)
	if keys != nil {
		options.Prover = seals
	}
	r := reconcile.New(options)
	origin := report.Origin{Input: describePaths(paths), Made: time.Now(), Version: version}
	if err := readPaths(cmd, r.Reader, paths); err != nil {
		return err
	}
	if c.from.name != "" {
		if err := c.from.read(cmd, r.Reader, &origin); err != nil {
			return err
		}
	}
	result := r.Report()
	seals.Conclude(&result)
	c.from.completeReplays(cmd, &result)
	if err := c.write(cmd.OutOrStdout(), &result, origin); err != nil || result.Verdict.Passes() {
		return err
	}
	return exitError{code: exitFailed}
}

func (c *reconcileCommand) write(out io.Writer, result *reconcile.Report, origin report.Origin) error {
	// The page comes first, since a reader of the output, such as head, may end the process.
	var pageErr error
	if c.page != "" {
		pageErr = writePage(c.page, result, origin)
	}
	if *c.asJSON {
		return errors.Join(writeJSON(out, result), pageErr)
	}
	return errors.Join(report.Text(out, result, origin), pageErr)
}

func readPaths(cmd *cobra.Command, r *documents.Reader, paths []string) error {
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
