package main

import (
	_ "embed"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/config"
)

var (
	//go:embed examples/policy.yaml
	examplePolicy string
	//go:embed examples/audit.rules
	exampleRules string
	//go:embed examples/hub.toml
	exampleHub string
	//go:embed examples/node.toml
	exampleNode string
)

// namedExamples are what "config example NAME" prints.
var namedExamples = map[string]string{
	"policy": examplePolicy,
	"rules":  exampleRules,
	"hub":    exampleHub,
	"node":   exampleNode,
}

func newExampleCommand() *cobra.Command {
	names := slices.Sorted(maps.Keys(namedExamples))
	return &cobra.Command{
		Use:   "example [" + strings.Join(names, "|") + "]",
		Short: "Print a commented configuration, audit policy or set of kernel rules to start from",
		Long: `With no argument, example prints the forwarder's configuration. "policy" is an
audit policy for the API server, and "rules" are the kernel's audit rules.
Together they record what "auditfwd search" and "auditfwd sessions" need.
"hub" and "node" are the configurations of a hub and of a node that sends to it.`,
		Example: `  auditfwd config example > auditfwd.toml
  auditfwd config example policy > audit-policy.yaml
  auditfwd config example rules > audit.rules`,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: names,
		RunE: func(cmd *cobra.Command, args []string) error {
			text := config.Example
			if len(args) > 0 {
				text = namedExamples[args[0]]
			}
			if text == "" {
				return usageErrorf("there is no example %q; leave the name out, or use one of: %s", args[0], strings.Join(names, ", "))
			}
			_, err := io.WriteString(cmd.OutOrStdout(), text)
			return err
		},
	}
}
