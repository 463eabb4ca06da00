package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/control"
)

func newForgetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "forget --destination NAME",
		Short: "Drop the cursor of a destination that is no longer configured",
		Long: `Forget drops an orphaned destination's cursor and its rejected entries, and frees
the entries that were kept only for it. If the name is configured again, it starts
at the oldest entry held, as any new name does.`,
		Example: "  auditfwd spool forget --destination old-siem",
	}
	name := cmd.Flags().String("destination", "", "the destination's `name`")
	cobra.CheckErr(cmd.MarkFlagRequired("destination"))
	return onSpool(cmd, func(cmd *cobra.Command, t *target, _ []string) error {
		status, err := t.status()
		if err == nil {
			_, err = destinationNamed(&status, *name)
		}
		if err == nil {
			err = t.change(cmd, control.Request{Operation: control.Forget, Destination: *name})
		}
		if err == nil {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "forgot", *name)
		}
		return err
	})
}
