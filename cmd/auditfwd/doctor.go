package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool"
)

// doctorReport is the output of "doctor --json".
type doctorReport struct {
	OK    bool                 `json:"ok"`
	Parts []auditfwd.Diagnosis `json:"parts"`
}

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [FILE]",
		Short: "Find out why nothing is collected or delivered, and how to fix it",
		Long: `Doctor tries a configuration against this machine and the network: capabilities,
namespaces, the kernel's audit state, log files, disk space, and each
destination's connection, TLS and credentials. It changes nothing and sends no
audit entry. Run it as the forwarder's user. It exits with 1 if anything fails.`,
		Example: "  auditfwd doctor --config /etc/auditfwd/auditfwd.toml",
	}
	asJSON := addJSONFlag(cmd)
	return onConfig(cmd, func(cmd *cobra.Command, path string) error {
		forwarder, cfg, err := loadForwarder(path)
		if err != nil {
			return err
		}
		parts, err := forwarder.Diagnose(cmd.Context())
		if err != nil {
			return usageErrorf("%s: %w", path, err)
		}
		status, statusErr := (&target{cfg}).status()
		for i, part := range parts {
			for _, d := range status.Destinations {
				if part.Kind == "destination" && part.Name == d.Name {
					parts[i].Findings = append(parts[i].Findings, examineDelivery(d, status.Running)...)
				}
			}
		}
		report := doctorReport{Parts: append([]auditfwd.Diagnosis{
			{Kind: "configuration", Name: path, Findings: examineConfig(&cfg)},
			{Kind: "spool", Name: cfg.Spool.Dir, Findings: examineSpool(&cfg, &status, statusErr)},
		}, parts...)}
		report.OK = !slices.ContainsFunc(report.Parts, func(d auditfwd.Diagnosis) bool {
			return slices.ContainsFunc(d.Findings, func(f config.Finding) bool { return !f.OK })
		})
		write := writeDoctorReport
		if *asJSON {
			write = writeJSON
		}
		if err := write(cmd.OutOrStdout(), report); err != nil || report.OK {
			return err
		}
		return exitError{code: exitFailed}
	})
}

func examineConfig(cfg *config.Config) []config.Finding {
	findings := []config.Finding{{Check: "syntax", OK: true, Detail: "the file is valid"}}
	if !cfg.Enabled {
		findings = append(findings, config.Finding{Check: "enabled", Detail: "forwarding is disabled", Remedy: "set enabled = true in [audit_fwd]"})
	}
	return append(findings, configWarnings(cfg)...)
}

// configWarnings finds what is valid, but is unlikely to be what the operator wants.
func configWarnings(cfg *config.Config) (findings []config.Finding) {
	if len(deliveries(cfg)) == 0 {
		findings = append(findings, config.Finding{
			Check: "destinations", OK: true, Detail: "no destination is configured, so entries stay in the spool", Remedy: "add a [[destination]] or a [control_plane]",
		})
	}
	if cfg.Spool.MaxEntries == 0 && cfg.Spool.MaxSize == 0 {
		findings = append(findings, config.Finding{
			Check: "cap", OK: true, Remedy: `set max_size = "1GiB" in [spool]`,
			Detail: fmt.Sprintf("the spool holds only %d entries (the default cap, 2 × batch_size), which a short outage exceeds", 2*cfg.BatchSize),
		})
	}
	return findings
}

func examineSpool(cfg *config.Config, status *auditfwd.Status, err error) []config.Finding {
	// A spool that is not there yet will be made in the nearest directory that is.
	dir := cfg.Spool.Dir
	for _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir); _, err = os.Stat(dir) {
		dir = filepath.Dir(dir)
	}
	var disk unix.Statfs_t
	if err := errors.Join(unix.Access(dir+"/.", unix.W_OK|unix.X_OK), unix.Statfs(dir, &disk)); err != nil {
		return []config.Finding{{
			Check: "directory", Detail: fmt.Sprintf("%s cannot be written: %s", dir, strings.Split(err.Error(), "\n")[0]),
			Remedy: "run as its owner, mount it read-write, or set dir in [spool]",
		}}
	}
	state := config.Finding{Check: "forwarder", OK: true, Detail: "it is running"}
	switch {
	case errors.Is(err, spool.ErrNoSpool):
		state.Detail = "it has not run yet; the spool can be made"
	case err != nil:
		state = config.Finding{Check: "directory", Detail: err.Error(), Remedy: "run as its owner, or set dir in [spool]"}
	case status.Fault != "":
		state = config.Finding{Check: "forwarder", Detail: "it cannot write: " + status.Fault, Remedy: "free space or repair the disk; it then resumes by itself"}
	case !status.Running:
		state.Detail, state.Remedy = "it is not running", `start it with "systemctl start auditfwd" or "auditfwd run"`
	}
	free, needed := disk.Bavail*uint64(disk.Bsize), uint64(max(0, int64(cfg.Spool.MaxSize)-status.BytesOnDisk))
	space := config.Finding{Check: "disk space", OK: free >= uint64(config.MinSpoolSize), Detail: humanize.IBytes(free) + " free"}
	switch {
	case free < needed || !space.OK:
		space.Detail += ", so the disk is full before the spool reaches its cap"
		space.Remedy = "free some space, lower max_size, or move dir in [spool]"
	case disk.Type == unix.TMPFS_MAGIC || disk.Type == unix.RAMFS_MAGIC:
		space.Detail += ", but in memory, so a reboot loses the spool"
		space.Remedy = "set dir in [spool] to a directory on a disk"
	}
	findings := []config.Finding{state, space}
	// Only the forwarder knows what the kernel refused it, and what its sandbox hides from it.
	for _, source := range status.Sources {
		if status.Running && source.Problem != "" {
			findings = append(findings, config.Finding{Check: "running source", Detail: source.Name + ": " + source.Problem})
		}
	}
	return findings
}

// examineDelivery reports what only real batches show, since an empty one passes a link or a limit that they do not.
func examineDelivery(d auditfwd.DestinationStatus, running bool) []config.Finding {
	traffic := config.Finding{Check: "traffic", OK: true, Detail: humanize.Bytes(uint64(d.BytesToday)) + " today (UTC)"}
	if d.BytesPerEvent != nil {
		traffic.Detail += ", " + humanize.Bytes(uint64(*d.BytesPerEvent)) + " per event"
	}
	if d.BudgetLeft != nil {
		traffic.Detail += fmt.Sprintf("; %s of daily_budget is left", humanize.Bytes(uint64(*d.BudgetLeft)))
	}
	if d.DrainedAt != nil {
		traffic.Detail += fmt.Sprintf("; the backlog of %s entries will be delivered in about %s", count(d.Pending), span(time.Until(*d.DrainedAt)))
	}
	if d.State == auditfwd.StateOverBudget {
		traffic.Remedy = "the backlog waits until 00:00 UTC; raise daily_budget, or send less with exclude"
	}
	findings := []config.Finding{traffic}
	switch {
	case !running:
	case d.BlockedBy != "" && d.State == auditfwd.StateOverBudget:
		findings[0].Detail += "; " + describeObstacle(d)
	case d.BlockedBy != "":
		findings = append(findings, config.Finding{
			Check: "delivery", Detail: describeObstacle(d) + ": " + d.LastError,
			Remedy: "raise the receiver's limits; once it takes later entries but not this one, this one is set aside and reported",
		})
	case d.LastError != "":
		findings = append(findings, config.Finding{
			Check: "delivery", OK: d.State != auditfwd.StateDown, Detail: "the forwarder's last attempt failed: " + d.LastError,
			Remedy: "it retries after waits that grow to five minutes, or longer if Retry-After or report_interval says so; restart it to retry at once",
		})
	}
	return findings
}

func writeDoctorReport(w io.Writer, report doctorReport) error {
	var text strings.Builder
	painter := term.NewPainter(w)
	failures, warnings := 0, 0
	for _, part := range report.Parts {
		fmt.Fprintln(&text, painter.Paint(term.Bold, term.Clean(part.Kind+" "+part.Name)))
		for _, f := range part.Findings {
			verdict := painter.Paint(term.Green, "ok  ")
			if !f.OK {
				verdict, failures = painter.Paint(term.Red, "FAIL"), failures+1
			} else if f.Remedy != "" {
				verdict, warnings = painter.Paint(term.Yellow, "warn"), warnings+1
			}
			fmt.Fprintf(&text, "  %s  %s\n", verdict, term.Clean(f.Check+": "+f.Detail))
			if f.Remedy != "" {
				fmt.Fprintf(&text, "        remedy: %s\n", term.Clean(f.Remedy))
			}
		}
	}
	_, err := fmt.Fprintf(w, "%s\nfailures: %d, warnings: %d\n", &text, failures, warnings)
	return err
}
