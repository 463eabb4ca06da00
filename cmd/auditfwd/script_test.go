package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"auditfwd": main})
}

// TestScripts runs testdata/script, each with the sample log as audit.log.
// UPDATE_SCRIPTS=1 rewrites the files that they compare with.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		UpdateScripts:       os.Getenv("UPDATE_SCRIPTS") != "",
		Setup: func(env *testscript.Env) error {
			// With -race, each exit would otherwise sleep for a second.
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			sample, err := os.ReadFile("../../testdata/k8s/audit.log")
			return errors.Join(err, os.WriteFile(filepath.Join(env.WorkDir, "audit.log"), sample, 0o600))
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "await": await, "post": post},
	})
}

// exits CODE COMMAND... is exec, with the exit code checked.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	var exit *exec.ExitError
	if err := ts.Exec(args[1], args[2:]...); errors.As(err, &exit) {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// await FILE PATTERN [NAME] waits for a file to match, and sets $NAME to the pattern's group.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[1])
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		text, _ := os.ReadFile(ts.MkAbs(args[0]))
		if match := pattern.FindSubmatch(text); match != nil {
			if len(args) > 2 {
				ts.Setenv(args[2], string(match[1]))
			}
			return
		}
	}
	ts.Fatalf("%s never matched:\n%s", args[0], ts.ReadFile(args[0]))
}

// post URL FILE [gzip] sends a file, and prints the answer's status and body.
func post(ts *testscript.TestScript, _ bool, args []string) {
	body := bytes.NewBufferString(ts.ReadFile(args[1]))
	header := http.Header{}
	if len(args) > 2 {
		plain := body
		body = new(bytes.Buffer)
		zipper := gzip.NewWriter(body)
		_, err := io.Copy(zipper, plain)
		ts.Check(errors.Join(err, zipper.Close()))
		header.Set("Content-Encoding", "gzip")
	}
	request, err := http.NewRequest(http.MethodPost, args[0], body)
	ts.Check(err)
	request.Header = header
	response, err := http.DefaultClient.Do(request)
	ts.Check(err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	ts.Check(err)
	fmt.Fprintf(ts.Stdout(), "%d %s", response.StatusCode, answer)
}

var (
	exampleCall = regexp.MustCompile(`(?:^|[ (])auditfwd ([^|>&);#]*)`)
	exampleWord = regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`)
)

func TestEveryCommandHasExamplesThatParse(t *testing.T) {
	visit(newRootCommand(), func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
		for line := range strings.Lines(strings.ReplaceAll(cmd.Example, "\\\n", " ")) {
			if strings.HasPrefix(strings.TrimSpace(line), "#") {
				continue
			}
			for _, call := range exampleCall.FindAllStringSubmatch(strings.TrimSpace(line), -1) {
				words := exampleWord.FindAllString(call[1], -1)
				for i := range words {
					words[i] = strings.Trim(words[i], `"'`)
				}
				called, rest, err := newRootCommand().Find(words)
				if err == nil {
					err = errors.Join(called.ParseFlags(rest), called.ValidateArgs(called.Flags().Args()), called.ValidateRequiredFlags())
				}
				if err != nil || !called.Runnable() {
					t.Errorf("%s: example %q: %v", cmd.CommandPath(), line, err)
				}
			}
		}
	})
}
