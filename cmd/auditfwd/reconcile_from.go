package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/report"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
)

// readBack is "reconcile --from".
type readBack struct {
	name       string
	configPath *string
	// nodeID is that of the node which the configuration is for.
	nodeID string
}

func (b *readBack) read(cmd *cobra.Command, r *documents.Reader, origin *report.Origin) error {
	d, err := b.destination()
	if err != nil {
		return err
	}
	origin.Input = fmt.Sprintf("the %s destination %q, %s", d.Type, d.Name, cmp.Or(
		placeIn("index", d.Index), placeIn("topic", d.Topic), placeIn("bucket", path.Join(d.Bucket, d.Prefix))))
	progress, parts := term.NewProgress(cmd.ErrOrStderr(), "parts read"), uint64(0)
	r.IsStored = true
	err = deliver.ReadBack(cmd.Context(), d, func(name string, part io.Reader) error {
		r.Read(name, part)
		parts++
		progress.Update(parts, 0)
		return nil
	}, func(warning string) {
		progress.Done()
		origin.Warnings = append(origin.Warnings, warning)
		fmt.Fprintln(cmd.ErrOrStderr(), "auditfwd: warning:", term.Clean(warning))
	})
	progress.Done()
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return usageErrorf("--from reads the types elasticsearch, opensearch, s3 and kafka, and %s is of type %s; give what it received as a PATH", d.Name, d.Type)
	case err != nil:
		return fmt.Errorf("%s could not be read whole, so there is no verdict: %w", d.Name, err)
	}
	return nil
}

func placeIn(kind, name string) string {
	if name == "" {
		return ""
	}
	return kind + " " + name
}

func (b *readBack) destination() (config.Destination, error) {
	cfg, err := loadConfig(*b.configPath)
	if err != nil {
		return config.Destination{}, err
	}
	b.nodeID = cmp.Or(cfg.NodeID, cfg.Hostname)
	var names []string
	for _, d := range cfg.Destinations {
		switch {
		case d.Name != b.name:
			names = append(names, d.Name)
		case d.Schema != config.SchemaFull && d.Schema != config.SchemaECS:
			return d, usageErrorf("%s has the schema %s, whose entries have no ids; only full and ecs can be read back", d.Name, d.Schema)
		default:
			return d, nil
		}
	}
	return config.Destination{}, usageErrorf("%s has no [[destination]] named %q; it has: %s", *b.configPath, b.name, cmp.Or(strings.Join(names, ", "), "none"))
}

// completeReplays names the configuration in the commands for the node that it belongs to. Where the
// other nodes keep theirs is not known.
func (b *readBack) completeReplays(cmd *cobra.Command, result *reconcile.Report) {
	configPath, err := filepath.Abs(*b.configPath)
	if err != nil || !cmd.Flags().Changed("config") {
		return
	}
	for i := range result.Nodes {
		if n := &result.Nodes[i]; n.Replay != "" && n.NodeID == b.nodeID {
			n.Replay += " --config " + shellWord(configPath)
		}
	}
}

func shellWord(text string) string {
	if plain, _ := regexp.MatchString(`^[\w./-]+$`, text); plain {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
