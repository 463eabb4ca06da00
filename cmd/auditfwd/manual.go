package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// newManualCommand serves "make install". The pages are written here because cobra/doc would link
// a Markdown engine into the daemon.
func newManualCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manual DIR",
		Short:   "Write a man page for each command",
		Example: "  auditfwd manual /usr/local/share/man/man1",
		Hidden:  true,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			err := os.MkdirAll(args[0], 0o755)
			visit(cmd.Root(), func(cmd *cobra.Command) {
				if err == nil && cmd.IsAvailableCommand() {
					err = os.WriteFile(filepath.Join(args[0], manualName(cmd)+".1"), []byte(manualPage(cmd)), 0o644)
				}
			})
			return err
		},
	}
}

func manualName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func manualPage(cmd *cobra.Command) string {
	var page strings.Builder
	fmt.Fprintf(&page, ".TH %q 1 \"\" %q \"auditfwd manual\"\n", strings.ToUpper(manualName(cmd)), "auditfwd "+version)
	fmt.Fprintf(&page, ".ad l\n.SH NAME\n%s \\- %s\n", roff(manualName(cmd)), roff(cmd.Short))
	synopsis := cmd.UseLine()
	if cmd.HasAvailableSubCommands() {
		synopsis = cmd.CommandPath() + " COMMAND"
	}
	fmt.Fprintf(&page, ".SH SYNOPSIS\n\\fB%s\\fR\n", roff(synopsis))
	if cmd.Long != "" {
		page.WriteString(".SH DESCRIPTION\n")
		for paragraph := range strings.SplitSeq(strings.TrimSpace(cmd.Long), "\n\n") {
			fmt.Fprintf(&page, "%s\n\n", roff(paragraph))
		}
	}
	if cmd.HasAvailableSubCommands() {
		page.WriteString(".SH COMMANDS\n")
		for _, child := range cmd.Commands() {
			if child.IsAvailableCommand() {
				fmt.Fprintf(&page, ".TP\n\\fB%s\\fR(1)\n%s\n", roff(manualName(child)), roff(child.Short))
			}
		}
	}
	page.WriteString(".SH OPTIONS\n")
	cmd.InitDefaultHelpFlag()
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			page.WriteString(manualOption(flag))
		}
	})
	fmt.Fprintf(&page, ".SH EXAMPLES\n.EX\n%s\n.EE\n", roff(cmd.Example))
	fmt.Fprintf(&page, ".SH FILES\n.TP\n.I %s\nThe configuration, unless \\-\\-config names another.\n", defaultConfigPath)
	if cmd.HasParent() {
		fmt.Fprintf(&page, ".SH SEE ALSO\n\\fB%s\\fR(1)\n", roff(manualName(cmd.Parent())))
	}
	return page.String()
}

func manualOption(flag *pflag.Flag) string {
	names := "--" + flag.Name
	if flag.Shorthand != "" {
		names = "-" + flag.Shorthand + ", " + names
	}
	argument, usage := pflag.UnquoteUsage(flag)
	switch flag.DefValue {
	case "", "false", "0", "0s", "[]":
	default:
		usage += " (default " + flag.DefValue + ")"
	}
	return fmt.Sprintf(".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff(names), argument, roff(usage))
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "\n.", "\n\\&.")

// roff escapes text so that it is never taken for a request, and can be pasted into a shell.
func roff(text string) string { return roffEscapes.Replace("\n" + text)[1:] }
