package main

import (
	_ "embed"
	"io"

	"github.com/spf13/cobra"
)

//go:embed schema.json
var entrySchema string

func newSchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of an entry in the full schema",
		Example: `  auditfwd schema > entry.schema.json
  auditfwd schema | jq -r '.properties | keys[]'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := io.WriteString(cmd.OutOrStdout(), entrySchema)
			return err
		},
	}
}
