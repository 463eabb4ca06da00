package harness

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"time"
)

// Reconciliation is the output of "reconcile --json".
type Reconciliation struct {
	Verdict  string
	Nodes    []Reconciled
	Problems []struct{ Place, Text string }
	Notes    []string
}

// Reconciled is one spool id in a Reconciliation.
type Reconciled struct {
	NodeID                                        string `json:"node_id"`
	SpoolID                                       string `json:"spool_id"`
	Verdict, Replay                               string
	Received, Duplicates, Filtered, Lost, Missing int
	Gaps, Losses                                  []Range
	Timeline                                      []struct{ Kind string }
	Notes                                         []string
}

// Range is a gap or a declared loss.
type Range struct {
	First       int `json:"first_seq"`
	Last        int `json:"last_seq"`
	Count       int
	Start, End  time.Time
	Unaccounted bool
}

// Reconcile gives input to a binary's "reconcile". An exit code that does not fit the verdict is an error.
func Reconcile(binary string, input io.Reader, flags ...string) (r Reconciliation, err error) {
	var stderr bytes.Buffer
	cmd := exec.Command(binary, append([]string{"reconcile", "--json", "-"}, flags...)...)
	cmd.Stdin, cmd.Stderr = input, &stderr
	out, runErr := cmd.Output()
	if err := json.Unmarshal(out, &r); err != nil {
		return r, fmt.Errorf("reconcile: %w: %s", runErr, &stderr)
	}
	if code := cmd.ProcessState.ExitCode(); code != exitCodeOf(r.Verdict, slices.Contains(flags, "--key")) {
		return r, fmt.Errorf("reconcile: the exit code of %q is %d", r.Verdict, code)
	}
	return r, nil
}

func exitCodeOf(verdict string, keyed bool) int {
	switch {
	case verdict == "complete", verdict == "declared_loss" && !keyed:
		return 0
	case verdict == "uncovered", verdict == "declared_loss":
		return 4
	}
	return 1
}

// Text returns the lines of all that was accepted, in order.
func (r *Receiver) Text() (text []byte) {
	for _, p := range r.Posts() {
		if p.Status/100 == 2 || p.Status == TakeAndHang {
			text = append(text, p.Text...)
		}
	}
	return text
}
