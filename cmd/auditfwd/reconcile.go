package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/report"
	"github.com/auditfwd/auditfwd/internal/charset"
)

// exitUnvouched means that a check found nothing wrong, but cannot vouch for all that was asked.
const exitUnvouched = 4

type reconcileCommand struct {
	since, until moment
	from         readBack
	page         string
	asJSON       *bool
	expect       string
	readKeys     func() ([]proof.Key, error)
}

func newReconcileCommand() *cobra.Command {
	var c reconcileCommand
	cmd := &cobra.Command{
		Use:   "reconcile {PATH... | --from NAME}",
		Short: "Check that a destination has every entry, and prove it with a key",
		Long: `Reconcile reads what one destination received, in the full or ecs schema, and says
for each node whether every entry arrived, was filtered or was declared lost. Each
PATH is a file, a directory or - for standard input: JSON lines, arrays, search
hits or a log store's export, plain or compressed, in any order and with repeats.
--from reads them back from an elasticsearch, opensearch, s3 or kafka destination.

The first line says which nodes, sources and span the verdict is about. With --key,
exit code 0 means that signatures prove every entry in that span. It says nothing
about other times.

The exit code is 1 if entries are missing, altered or without a checkpoint that is
due, or some input could not be judged. It is 4 if nothing wrong was found, but the
record does not cover or prove all that was asked.

Long lists are cut short, except with --json. There, each of "nodes" has:
  node_id, spool_id, copied_from, verdict
      a restored spool is listed once for each of its ids
  start, end, sources, caveats
      what the verdict covers, and why it covers no more
  received, filtered, relayed, lost, missing
      these add up to first_seq through last_seq; duplicates counts further copies
  gaps, losses, altered, timeline
      ranges, with their times
  proof
      status (proved, partial or counted), proved, not_yet_signed, absent_epochs,
      limits, and the unproved ranges. Each range has a text, and a reason such as
      incomplete, shortened, begins_late, before_sealing, imprecise, added_field,
      other_key, signed_twice, break, backdated, no_checkpoint, overdue or unsealed`,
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
	cmd.Flags().StringVar(&c.expect, "expect", "", "require a record of each node in this `file`, which has an id on each line")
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
	var err error
	if options.Keys, err = c.readKeys(); err != nil {
		return err
	}
	if cmd.Flags().Changed("expect") {
		if options.Expected, err = readExpected(c.expect); err != nil {
			return usageErrorf("--expect: %w", err)
		}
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
	c.from.completeReplays(cmd, &result)
	if err := c.write(cmd.OutOrStdout(), &result, origin); err != nil {
		return err
	}
	switch {
	case result.Passes():
		return nil
	case result.Fails():
		return exitError{code: exitFailed}
	}
	return exitError{code: exitUnvouched}
}

// readExpected passes over blank lines and comments.
func readExpected(path string) (ids []string, _ error) {
	text, err := readTextFile(path)
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(text) {
		if id := strings.TrimSpace(line); id != "" && id[0] != '#' {
			ids = append(ids, id)
		}
	}
	if ids == nil {
		return nil, fmt.Errorf("%s names no node; give a node id on each line", path)
	}
	return ids, nil
}

// readTextFile takes a small file as any editor saves it: in UTF-8 or UTF-16, with or without a byte order mark.
func readTextFile(path string) (string, error) {
	const limit = 16 << 20
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return "", err
	}
	if len(text) > limit {
		return "", fmt.Errorf("%s is larger than %d MiB", path, limit>>20)
	}
	if utf16 := charset.UTF16ByFirst(text, 1); utf16 != nil {
		text, err = utf16.NewDecoder().Bytes(text)
	}
	return strings.TrimPrefix(string(text), "\uFEFF"), err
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
