package main

import (
	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/control"
)

func init() { commands = append(commands, newSpoolCommand) }

func newSpoolCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{Use: "spool", Short: "Examine and manage a spool", Example: "  auditfwd spool inspect --json"}
	inspect := &cobra.Command{
		Use: "inspect", Short: "Show the backlog", Example: "  auditfwd spool inspect --json", Args: cobra.NoArgs,
	}
	path := addConfigFlag(inspect)
	inspect.Flags().StringVar(&dir, "spool", "", "the spool's `directory`")
	inspect.Flags().Bool("json", false, "print as JSON")
	inspect.RunE = func(cmd *cobra.Command, _ []string) error {
		if dir == "" {
			cfg, err := loadConfig(*path)
			if err != nil {
				return err
			}
			dir = cfg.Spool.Dir
		}
		status, err := control.Call(dir, control.Request{Operation: control.Status})
		if err != nil {
			if status, err = auditfwd.ReadStatus(dir); err != nil {
				return err
			}
		}
		return writeJSON(cmd.OutOrStdout(), status)
	}
	cmd.AddCommand(inspect)
	return cmd
}
