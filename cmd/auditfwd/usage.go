package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/auditfwd/auditfwd/internal/spelling"
)

// cobraErrors restates the errors of cobra's own checks, which have no types to tell them by.
var cobraErrors = []struct {
	pattern *regexp.Regexp
	restate func(cmd *cobra.Command, found string) string
}{
	{regexp.MustCompile(`^if any flags in the group .* \[(.*)\] were all set$`), func(_ *cobra.Command, names string) string {
		return listFlags(names, " and ") + " cannot be used together"
	}},
	{regexp.MustCompile(`^at least one of the flags in the group \[(.*)\] is required$`), func(_ *cobra.Command, names string) string {
		return "give " + listFlags(names, " or ")
	}},
	{regexp.MustCompile(`^required flag\(s\) (.*) not set$`), func(_ *cobra.Command, names string) string {
		return "give " + listFlags(names, " and ")
	}},
	{regexp.MustCompile(`^unknown command (".*") for "`), func(cmd *cobra.Command, argument string) string {
		return fmt.Sprintf("unexpected argument %s; %q takes only flags", argument, cmd.CommandPath())
	}},
	{regexp.MustCompile(`^(?:accepts|requires) .* arg\(s\), (?:only )?received (\d+)$`), func(cmd *cobra.Command, given string) string {
		return fmt.Sprintf("wrong number of arguments (%s); write %s", given, cmd.UseLine())
	}},
}

func listFlags(names, conjunction string) string {
	flags := strings.FieldsFunc(names, func(r rune) bool { return strings.ContainsRune(`", `, r) })
	return "--" + strings.Join(flags, conjunction+"--")
}

// explainUsage puts a mistake in the command line in plain words.
func explainUsage(cmd *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && unknown.GetSpecifiedShortnames() == "" {
		var names []string
		cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
		if guess, near := spelling.Nearest(unknown.GetSpecifiedName(), names); near {
			return fmt.Errorf("%w; did you mean --%s?", err, guess)
		}
	}
	for _, known := range cobraErrors {
		if found := known.pattern.FindStringSubmatch(err.Error()); found != nil {
			return errors.New(known.restate(cmd, found[1]))
		}
	}
	return err
}

// needSubcommand runs for a command that only groups others. Cobra would print help and succeed,
// which hides a typing mistake from a script.
func needSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		cmd.SetOut(cmd.ErrOrStderr())
		if err := cmd.Help(); err != nil {
			return err
		}
		return errors.New("a command is required")
	}
	// The command may exist in another group, as "spool inspect" does for "inspect".
	var elsewhere []string
	visit(cmd.Root(), func(other *cobra.Command) {
		if other.IsAvailableCommand() && (other.Name() == args[0] || slices.Contains(other.SuggestFor, args[0])) {
			elsewhere = append(elsewhere, other.CommandPath())
		}
	})
	cmd.SuggestionsMinimumDistance = 2
	if guesses := slices.Concat(elsewhere, cmd.SuggestionsFor(args[0])); len(guesses) > 0 {
		return fmt.Errorf("unknown command %q; did you mean %q?", args[0], guesses[0])
	}
	return fmt.Errorf("unknown command %q", args[0])
}
