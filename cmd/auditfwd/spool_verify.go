package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
)

// spoolReport is the output of "spool verify --json".
type spoolReport struct {
	OK bool `json:"ok"`
	// Entries is the number that are whole.
	Entries uint64        `json:"entries"`
	Damage  []spoolDamage `json:"damage"`
}

// spoolDamage is either a file that is not as it was written, or a range that cannot be read.
type spoolDamage struct {
	File     string `json:"file,omitempty"`
	FirstSeq uint64 `json:"first_seq,omitempty"`
	LastSeq  uint64 `json:"last_seq,omitempty"`
	Detail   string `json:"detail"`
}

func newSpoolVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check every block of the spool",
		Long: `Verify reads and checksums every block, names each damaged file and each range of
entries that cannot be read, and then exits with 1. It repairs nothing, and need
not: the forwarder delivers what is readable and reports the rest as lost.`,
		Example: "  auditfwd spool verify --spool /var/lib/auditfwd",
	}
	asJSON := addJSONFlag(cmd)
	return onSpool(cmd, func(cmd *cobra.Command, t *target, _ []string) error {
		report, err := verifySpool(cmd, t.Spool.Dir)
		if err != nil {
			return err
		}
		write := writeSpoolReport
		if *asJSON {
			write = writeJSON
		}
		if err := write(cmd.OutOrStdout(), report); err != nil || report.OK {
			return err
		}
		return exitError{code: exitFailed}
	})
}

func verifySpool(cmd *cobra.Command, dir string) (spoolReport, error) {
	report := spoolReport{Damage: []spoolDamage{}}
	sp, err := spool.OpenReadOnly(dir)
	if err != nil {
		return report, err
	}
	info, progress := sp.Info(), term.NewProgress(cmd.ErrOrStderr(), "verified")
	defer progress.Done()
	whole, found, err := sp.Verify(cmd.Context(), func(done uint64) { progress.Update(done, info.Next-info.First) })
	if err != nil {
		return report, err
	}
	for _, damage := range found {
		d := spoolDamage{File: damage.File, Detail: damage.Err.Error()}
		if gap, ok := errors.AsType[*spool.Gap](damage.Err); ok {
			d.FirstSeq, d.LastSeq = gap.First, gap.Last
		}
		report.Damage = append(report.Damage, d)
	}
	if sp.Recovery().TailUnknown {
		report.Damage = append(report.Damage, spoolDamage{Detail: fmt.Sprintf("the spool's end is damaged: entries after %d may be lost", info.Next-1)})
	}
	if _, err := cursor.Read(dir, sp.ID()); errors.Is(err, cursor.ErrDamaged) {
		report.Damage = append(report.Damage, spoolDamage{Detail: err.Error() + "; some entries may be sent again"})
	} else if err != nil {
		return report, err
	}
	report.OK, report.Entries = len(report.Damage) == 0, whole
	return report, nil
}

func writeSpoolReport(w io.Writer, report spoolReport) error {
	var text strings.Builder
	for _, d := range report.Damage {
		text.WriteString(term.Clean(strings.TrimPrefix(d.File+": ", ": ")+d.Detail) + "\n")
	}
	verdict := term.NewPainter(w).Paint(term.Green, "OK:")
	if !report.OK {
		verdict = term.NewPainter(w).Paint(term.Red, "DAMAGED:")
	}
	_, err := fmt.Fprintf(w, "%s%s %s entries are whole\n", &text, verdict, count(report.Entries))
	return err
}
