package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/monitor"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/fleet"
	"github.com/auditfwd/auditfwd/spool"
)

func newFleetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fleet",
		Short: "Show the state of each node that sends to this hub",
		Long: `Fleet lists a hub's nodes, the worst first, whether or not the hub is running.

  silent          nothing has arrived for silent_after
  source_failing  a source was failing at the node's last heartbeat
  never_seen      it is in tokens_file, and has not sent anything
  behind          it is delivering, and has a backlog
  ok              it is up to date

LOST sums a node's LOST_AUDIT counts, and takes an unknown count as one. BYTES leaves
out HTTP and TLS. A node leaves the list when its token is removed, or after 30
silent days.

It exits with 4 unless every node is ok or behind.`,
		Example: `  auditfwd fleet
  auditfwd fleet --json | jq -r '.nodes[] | select(.state == "silent") | .node_id'`,
	}
	asJSON := addJSONFlag(cmd)
	return onSpool(cmd, func(cmd *cobra.Command, t *target, _ []string) error {
		report, running, err := t.fleet()
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		if *asJSON {
			err = writeJSON(out, report)
		} else {
			_, err = io.WriteString(out, describeFleet(&report, running, term.NewPainter(out)))
		}
		if err == nil && !report.IsSound() {
			return exitError{code: exitUnvouched}
		}
		return err
	})
}

// fleet goes by the configuration's relay source if there is one, since the hub may not have run with it yet.
func (t *target) fleet() (report fleet.Report, running bool, err error) {
	status, err := t.status()
	position := monitor.FleetPosition(&status)
	for _, source := range t.Sources {
		if source.Type == config.RelaySource {
			position.SilentAfter, position.TokensFile = source.SilentAfter, source.TokensFile
			if errors.Is(err, spool.ErrNoSpool) {
				err = nil
			}
		}
	}
	if err != nil {
		return report, false, err
	}
	report, err = fleet.Read(t.Spool.Dir, position, time.Now())
	if errors.Is(err, fleet.ErrNoHub) {
		err = fmt.Errorf(`%w; run this on the hub, or see "auditfwd config example hub"`, err)
	}
	return report, status.Running, err
}

func describeFleet(r *fleet.Report, running bool, painter term.Painter) string {
	styles := map[fleet.State]term.Style{fleet.Silent: term.Red, fleet.SourceFailing: term.Red, fleet.NeverSeen: term.Yellow, fleet.Behind: term.Yellow, fleet.OK: term.Green}
	var text strings.Builder
	if len(r.Nodes) > 0 {
		table := term.NewTable("NODE", "STATE", "LAST SEEN", ">PENDING", ">RECEIVED", ">LOST", ">BYTES", "NOTE")
		for _, n := range r.Nodes {
			table.Row(term.Cell{Text: n.NodeID}, term.Cell{Text: string(n.State), Style: styles[n.State]}, term.Cell{Text: r.Ago(n.LastSeen)},
				term.Cell{Text: count(n.Pending)}, term.Cell{Text: count(n.Received)}, term.Cell{Text: count(n.Lost)},
				term.Cell{Text: humanize.Bytes(n.Bytes)}, term.Cell{Text: n.Note(), Style: term.Dim})
		}
		text.WriteString(table.Render(painter) + "\n")
	}
	text.WriteString(painter.Paint(term.Bold, r.Headline()) + "\n")
	if r.Problem != "" {
		text.WriteString(painter.Paint(term.Red, term.Clean(r.Problem)) + "\n")
	}
	if r.HubFull {
		text.WriteString(painter.Paint(term.Yellow, "The hub's spool is full, so its nodes keep their backlogs.") + "\n")
	}
	if !running {
		text.WriteString(painter.Paint(term.Yellow, "The hub is not running, so no node can reach it.") + "\n")
	}
	return text.String()
}
