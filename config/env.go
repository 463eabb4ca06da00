package config

import (
	"fmt"
	"os"
	"regexp"
	"strings"
)

const envStart = "${env:"

var envName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

// expandEnv puts each variable's value in place of ${env:NAME}, and "${env:" in place of "$${env:". It
// works on one value of a file that is already parsed, and never reads what it has put in, so a variable
// can neither add a key nor name another variable.
func expandEnv(text string) (string, error) {
	var expanded strings.Builder
	for {
		before, after, found := strings.Cut(text, envStart)
		if !found {
			return expanded.String() + text, nil
		}
		if before, literal := strings.CutSuffix(before, "$"); literal {
			expanded.WriteString(before + envStart)
			text = after
			continue
		}
		name, after, closed := strings.Cut(after, "}")
		if !closed || !envName.MatchString(name) {
			return "", fmt.Errorf("a variable is written %sNAME}, with letters, digits and _ in its name and no default; for the text itself, write $%[1]s", envStart)
		}
		value, set := os.LookupEnv(name)
		if !set {
			return "", fmt.Errorf("the environment variable %s is not set; set it, or write the value out", name)
		}
		expanded.WriteString(before + value)
		text = after
	}
}

// escapeEnv returns what expandEnv turns into text.
func escapeEnv(text string) string { return strings.ReplaceAll(text, envStart, "$"+envStart) }
