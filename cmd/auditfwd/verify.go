package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/deliver/archive"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func newVerifyCommand() *cobra.Command {
	var (
		keyFiles []string
		options  archive.Options
		asJSON   *bool
	)
	cmd := &cobra.Command{
		Use:   "verify --key PUB PATH...",
		Short: "Prove a sealed archive whole and unaltered",
		Long: `Check what a file or s3 destination with seal = true has stored. Each PATH is a
file or a directory, and files may be gzipped. Every changed, removed, inserted
or reordered line and every missing batch is named, and the exit code is then 1.
Batches that were sent twice, and losses that the forwarder declared, are no fault.

It cannot show forgery by root on the node, nor that the newest batches are gone:
compare the last seq with the destination's cursor in "auditfwd spool inspect".`,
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
				options.Keys = append(options.Keys, keys...)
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
	asJSON = addJSONFlag(cmd)
	return cmd
}

func writeArchiveReport(w io.Writer, report archive.Report) error {
	var text strings.Builder
	painter := term.NewPainter(w)
	for _, s := range report.Streams {
		fmt.Fprintf(&text, "%s to %s (spool %s, key %s)\n  seq %d-%d, intact batches: %d, entries: %d, resent batches: %d\n",
			painter.Paint(term.Bold, term.Clean(s.NodeID)), term.Clean(s.Destination), term.Clean(s.SpoolID), s.KeyID,
			s.FirstSeq, s.LastSeq, s.Batches, s.Entries, s.Resent)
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
