package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
)

func newTemplateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "template [FILE]",
		Short:   "Print the index template of an elasticsearch or opensearch destination",
		Example: "  auditfwd config template --config auditfwd.toml --destination search",
	}
	name := cmd.Flags().String("destination", "", "the destination's `NAME`")
	return onConfig(cmd, func(cmd *cobra.Command, path string) error {
		cfg, err := loadConfig(path)
		if err != nil {
			return err
		}
		for _, d := range cfg.Destinations {
			if d.Name == *name && (d.Type == config.Elasticsearch || d.Type == config.OpenSearch) {
				_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s\n", deliver.IndexTemplate(d))
				return err
			}
		}
		return usageErrorf("--destination must name a destination of type elasticsearch or opensearch in %s", path)
	})
}
