package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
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
	// Proofs is nil without --key.
	Proofs []spoolProof `json:"proofs,omitzero"`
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
not: the forwarder delivers what is readable and reports the rest as lost.

A checksum does not stop an intruder. With --key, the entries of a sealed spool are
also checked against its checkpoints. Root can replace this program too, so after a
break-in unpack a "spool export" on another machine and check it there.`,
		Example: `  auditfwd spool verify --spool /var/lib/auditfwd
  auditfwd spool verify --spool /mnt/disk/var/lib/auditfwd --key edge-01.pub`,
	}
	asJSON, readKeys := addJSONFlag(cmd), addFirstKeyFlag(cmd)
	return onSpool(cmd, func(cmd *cobra.Command, t *target, _ []string) error {
		keys, err := readKeys()
		if err != nil {
			return err
		}
		report, err := verifySpool(cmd, t.Spool.Dir, keys)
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

func verifySpool(cmd *cobra.Command, dir string, keys []proof.Key) (spoolReport, error) {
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
	if keys != nil {
		if report.Proofs, err = proveSpool(cmd.Context(), sp, keys); err != nil {
			return report, err
		}
	}
	report.OK, report.Entries = report.verdict() == "OK", whole
	return report, nil
}

func (r *spoolReport) verdict() string {
	switch {
	case slices.ContainsFunc(r.Proofs, func(p spoolProof) bool { return len(p.Altered) > 0 }):
		return "ALTERED"
	case len(r.Damage) > 0:
		return "DAMAGED"
	case r.Proofs == nil:
	case slices.ContainsFunc(r.Proofs, func(p spoolProof) bool { return p.lacksProof() }),
		!slices.ContainsFunc(r.Proofs, func(p spoolProof) bool { return p.LastSeq > 0 }):
		return "UNPROVED"
	}
	return "OK"
}

func writeSpoolReport(w io.Writer, report spoolReport) error {
	var text strings.Builder
	for _, d := range report.Damage {
		text.WriteString(term.Clean(strings.TrimPrefix(d.File+": ", ": ")+d.Detail) + "\n")
	}
	summary, proved := count(report.Entries)+" entries are whole", uint64(0)
	for _, p := range report.Proofs {
		p.describe(&text)
		proved += p.Proved
	}
	if report.Proofs != nil {
		summary = fmt.Sprintf("%s entries can be read; of all that are on disk, %s are proved to be as they were sealed", count(report.Entries), count(proved))
	}
	colour := term.Green
	if !report.OK {
		colour = term.Red
	}
	_, err := fmt.Fprintf(w, "%s%s %s\n", &text, term.NewPainter(w).Paint(colour, report.verdict()+":"), summary)
	return err
}
