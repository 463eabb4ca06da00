package harness

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

const (
	// Sealed follows Roomy or Tiny.
	Sealed = "seal = true\ncheckpoint_interval = '1s'\n"
	// KeyFile is where SaveKey keeps the first public key.
	KeyFile = "first.pub"
)

// SaveKey keeps what "spool key" prints, as an operator does.
func (n *Node) SaveKey() {
	n.t.Helper()
	n.Put(KeyFile, n.Spool("key"))
}

// Proof is what a command with --key says of one spool id.
type Proof struct {
	Status   string
	Proved   int
	Unproved []struct {
		Reason string
		Count  int
	}
	AbsentEpochs []struct{ First, Last int } `json:"absent_epochs"`
}

// Proofs is the report of "reconcile --key".
type Proofs struct {
	Verdict string
	Nodes   []struct{ Proof Proof }
	// Text is the whole of it.
	Text string
}

// String gives the verdict, and then each reason why something is not proved. So "complete" alone
// means that every entry is.
func (p Proofs) String() string {
	var reasons []string
	for _, node := range p.Nodes {
		for _, u := range node.Proof.Unproved {
			reasons = append(reasons, u.Reason)
		}
		if len(node.Proof.AbsentEpochs) > 0 {
			reasons = append(reasons, "absent_epochs")
		}
		if node.Proof.Status != "proved" && len(reasons) == 0 && p.Verdict != "altered" {
			reasons = append(reasons, node.Proof.Status)
		}
	}
	slices.Sort(reasons)
	return strings.Join(append([]string{p.Verdict}, slices.Compact(reasons)...), " ")
}

// Proved is the number of entries that are.
func (p Proofs) Proved() (count int) {
	for _, node := range p.Nodes {
		count += node.Proof.Proved
	}
	return count
}

// Prove runs "reconcile" with the saved key, and requires the exit code that goes with its verdict.
func (n *Node) Prove(args ...string) (p Proofs) {
	n.t.Helper()
	cmd := n.Command(append([]string{"reconcile", "--json", "--key", KeyFile}, args...)...)
	out, err := cmd.Output()
	if json.Unmarshal(out, &p) != nil || cmd.ProcessState.ExitCode() != exitCodeOf(p.Verdict, true) {
		n.t.Fatalf("reconcile: %v\n%s", err, out)
	}
	p.Text = string(out)
	return p
}

// WantProof requires what Proofs.String gives.
func (n *Node) WantProof(want string, args ...string) Proofs {
	n.t.Helper()
	p := n.Prove(args...)
	if p.String() != want {
		n.t.Errorf("reconcile says %q, want %q\n%.4000s", p, want, p.Text)
	}
	return p
}

// FileDestination writes NAME.jsonl in the node's directory. Further keys may follow.
func FileDestination(name string) string {
	return fmt.Sprintf("[[destination]]\nname = %q\ntype = 'file'\npath = '%[1]s.jsonl'\n", name)
}
