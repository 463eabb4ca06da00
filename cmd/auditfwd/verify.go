package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/deliver/archive"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func newVerifyCommand() *cobra.Command {
	var (
		keyFiles, lastSeqs []string
		options            archive.Options
		asJSON             *bool
	)
	cmd := &cobra.Command{
		Use:   "verify --key PUB PATH...",
		Short: "Prove a sealed archive whole and unaltered",
		Long: `Check what a file or s3 destination with seal = true has stored. Each PATH is a
file or a directory, and plain, gzip or zstd. Every changed, removed, inserted
or reordered line, every missing or conflicting batch and every key that sealed
nothing is named, and the exit code is then 1. Batches that were sent twice, and
losses that the forwarder declared, are not errors.

It cannot show forgery by root on the node. That the newest batches are gone shows
only with --expect-last-seq: give it the destination's cursor in "auditfwd spool
inspect --json" or, if the destination filters, the id of an entry that it was sent.`,
		Example: `  auditfwd verify --key seal.pub /var/log/audit-archive
  auditfwd verify --key edge-01.pub --key edge-02.pub --partial bucket/2026/03`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if len(keyFiles) == 0 {
				return usageError(errors.New("--key is required: a copy of seal.pub from the node's spool directory"))
			}
			for _, path := range keyFiles {
				keys, err := archive.ReadKeys(path)
				if err != nil {
					return usageErrorf("%w; --key takes a copy of seal.pub from the node's spool directory", err)
				}
				options.KeySets = append(options.KeySets, keys)
			}
			var err error
			if options.LastSeqs, err = parseLastSeqs(lastSeqs); err != nil {
				return err
			}
			for _, path := range paths {
				if _, err := os.Stat(path); err != nil {
					return usageError(err)
				}
			}
			report, write := archive.Verify(paths, options), writeArchiveReport
			if *asJSON {
				write = writeJSON
			}
			if err := write(cmd.OutOrStdout(), report); err != nil || len(report.Problems) == 0 {
				return err
			}
			return exitError{code: exitFailed}
		},
	}
	cmd.Flags().StringArrayVar(&keyFiles, "key", nil, "`file` of public keys, such as seal.pub; may be repeated")
	cmd.Flags().BoolVar(&options.Partial, "partial", false, "accept an archive without its oldest batches")
	cmd.Flags().StringArrayVar(&lastSeqs, "expect-last-seq", nil, "fail unless the batches reach this `seq`, or SPOOL_ID:SEQ; may be repeated")
	asJSON = addJSONFlag(cmd)
	return cmd
}

func parseLastSeqs(values []string) (map[string]uint64, error) {
	lastSeqs := map[string]uint64{}
	for _, value := range values {
		spoolID, number, hasID := strings.Cut(value, ":")
		if !hasID {
			spoolID, number = "", value
		}
		seq, err := strconv.ParseUint(number, 10, 63)
		if err != nil {
			return nil, usageErrorf("--expect-last-seq takes a sequence number, or an entry's id such as 823a6ad3f0ef8de8:1500, not %q", value)
		}
		lastSeqs[spoolID] = max(lastSeqs[spoolID], seq)
	}
	return lastSeqs, nil
}

func writeArchiveReport(w io.Writer, report archive.Report) error {
	var text strings.Builder
	painter := term.NewPainter(w)
	for _, s := range report.Streams {
		fmt.Fprintf(&text, "%s to %s (spool %s, key %s)\n  seq %d-%d, intact batches: %d, entries: %d, resent batches: %d\n",
			painter.Paint(term.Bold, term.Clean(s.NodeID)), term.Clean(s.Destination), term.Clean(s.SpoolID), s.KeyID,
			s.FirstSeq, s.LastSeq, s.Batches, s.Entries, s.Resent)
		if s.CopiedFrom != "" {
			fmt.Fprintf(&text, "  continues a restored or cloned copy of spool %s\n", term.Clean(s.CopiedFrom))
		}
		for _, loss := range s.Losses {
			fmt.Fprintf(&text, "  %s %s\n", painter.Paint(term.Yellow, "declared loss:"), term.Clean(describeDeclaredLoss(loss)))
		}
	}
	if report.Interrupted > 0 {
		fmt.Fprintf(&text, "interrupted writes, since repeated in full: %d\n", report.Interrupted)
	}
	for _, p := range report.Problems {
		fmt.Fprintf(&text, "%s%s: %s\n", term.Clean(problemPlace(p)), painter.Paint(term.Red, string(p.Kind)), term.Clean(p.Detail))
	}
	if len(report.Problems) == 0 {
		fmt.Fprintf(&text, "%s whole and unaltered (files: %d)\n", painter.Paint(term.Green, "OK:"), report.Files)
	} else {
		fmt.Fprintf(&text, "%s not as sealed (files: %d, problems: %d)\n", painter.Paint(term.Red, "FAILED:"), report.Files, len(report.Problems))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func problemPlace(p archive.Problem) string {
	switch {
	case p.Path == "":
		return ""
	case p.FirstLine == 0:
		return p.Path + ": "
	case p.LastLine == p.FirstLine:
		return fmt.Sprintf("%s:%d: ", p.Path, p.FirstLine)
	}
	return fmt.Sprintf("%s:%d-%d: ", p.Path, p.FirstLine, p.LastLine)
}

func describeDeclaredLoss(loss entry.Loss) string {
	text := fmt.Sprintf("%s, count unknown", loss.Reason)
	if loss.Count != nil {
		text = fmt.Sprintf("%s, count %d", loss.Reason, *loss.Count)
	}
	if loss.FirstSeq != 0 {
		text += fmt.Sprintf(", seq %d-%d", loss.FirstSeq, loss.LastSeq)
	}
	return text + fmt.Sprintf(", %s to %s", loss.OutageStart.Format(time.RFC3339), loss.OutageEnd.Format(time.RFC3339))
}
