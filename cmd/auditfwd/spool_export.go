package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/backlog"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
)

func newExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export FILE",
		Short: "Write the backlog to a file, to be delivered from another machine",
		Long: `Export copies the spool and its cursors into FILE (- is standard output), for a node
that will never reconnect. "auditfwd spool send" delivers the file. The spool is
left as it is. The file is not encrypted, but has no keys or tokens.`,
		Example: "  auditfwd spool export /media/usb/edge-01.tar",
		Args:    cobra.ExactArgs(1),
	}
	return onSpool(cmd, func(cmd *cobra.Command, t *target, args []string) error {
		status, err := t.status()
		if err != nil {
			return err
		}
		progress := term.NewProgress(cmd.ErrOrStderr(), "bytes exported")
		export := func(w io.Writer) error { return backlog.Export(t.Spool.Dir, w, progress.Update) }
		switch {
		case args[0] != "-":
			err = writeNewFile(args[0], export)
		case term.IsTerminal(cmd.OutOrStdout()):
			return usageErrorf("an export is not text; name a file, or redirect standard output")
		default:
			err = export(cmd.OutOrStdout())
		}
		if progress.Done(); err == nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "exported %s entries of spool %s\n", count(status.Entries), status.SpoolID)
			if status.Entries == 0 && status.LastSeq > 0 {
				fmt.Fprintln(cmd.ErrOrStderr(), "auditfwd: there is no backlog; entries are freed once they are delivered, unless keep_delivered is set in [spool]")
			}
		}
		return err
	})
}

// writeNewFile leaves either a whole, synced file or none. It never replaces one, which may be the
// only copy of an earlier backlog.
func writeNewFile(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return usageErrorf("%s exists; remove it, or name another file", path)
	} else if err != nil {
		return err
	}
	if err := errors.Join(write(file), file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
