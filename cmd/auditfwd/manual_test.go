package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	shellBlock = regexp.MustCompile("(?s)```(?:sh|console)\n(.*?)```")
	inlineCall = regexp.MustCompile("`(auditfwd [^`]+)`")
	// Signed formats begin with a label such as "auditfwd seal v1".
	formatLabel = regexp.MustCompile(`^[a-z ]+ v?\d+(\\.*)?$`)
	// A call begins a command, perhaps under sudo or kubectl exec. Elsewhere "auditfwd" names a service or a namespace.
	manualCall = regexp.MustCompile(`(?m)(?:^ *|\$ |sudo |-- |[|(&] ?|cmd/|bin/)auditfwd ([^|<>&);#\n]*)`)
)

// This covers the commands that cannot run in a test, because they need root or a server.
func TestEveryCommandAndFlagInTheManualExists(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	calls := 0
	for _, page := range append(pages, "../../README.md") {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		var code string
		for _, pattern := range []*regexp.Regexp{shellBlock, inlineCall} {
			for _, found := range pattern.FindAllStringSubmatch(string(text), -1) {
				code += strings.ReplaceAll(found[1], "\\\n", " ") + "\n"
			}
		}
		for _, call := range manualCall.FindAllStringSubmatch(code, -1) {
			if formatLabel.MatchString(call[1]) {
				continue
			}
			calls++
			called, rest, err := newRootCommand().Find(exampleWord.FindAllString(call[1], -1))
			if err != nil || !called.Runnable() && len(rest) > 0 && !strings.HasPrefix(rest[0], "-") {
				t.Errorf("%s: no such command: auditfwd %s", page, call[1])
				continue
			}
			called.InitDefaultHelpFlag()
			for _, word := range rest {
				flag, isFlag := strings.CutPrefix(word, "--")
				if name, _, _ := strings.Cut(flag, "="); isFlag && called.Flag(name) == nil {
					t.Errorf("%s: %s has no flag --%s", page, called.CommandPath(), name)
				}
			}
		}
	}
	if calls < 30 {
		t.Errorf("only %d commands were found", calls)
	}
}
