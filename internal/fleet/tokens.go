package fleet

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// LeastTokenSize is the length below which "auditfwd doctor" warns of a token.
const LeastTokenSize = 16

// Tokens is the content of a tokens_file.
type Tokens struct {
	// nodeOf is by the token's digest, so the time of a look-up tells nothing of a token.
	nodeOf map[[sha256.Size]byte]string
	// Nodes are those that the file names.
	Nodes map[string]bool
	// Fault is about the first line that was left out, or says that there is none at all. It quotes nothing.
	Fault error
	// ShortLine is the number of the first line whose token is easily guessed, or 0.
	ShortLine int
}

// ParseTokens reads lines of NODE_ID TOKEN. A bad line costs only its own node, so that no mistake keeps a revoked token in force.
func ParseTokens(text string) Tokens {
	t := Tokens{nodeOf: map[[sha256.Size]byte]string{}, Nodes: map[string]bool{}}
	number := 0
	fail := func(why string) {
		if t.Fault == nil {
			t.Fault = fmt.Errorf("line %d %s", number, why)
		}
	}
	for line := range strings.Lines(strings.TrimPrefix(text, "\uFEFF")) {
		number++
		switch words := strings.Fields(line); {
		case len(words) == 0 || strings.HasPrefix(words[0], "#"):
		case !utf8.ValidString(line) || strings.Contains(line, "\x00"):
			fail("is not UTF-8; save the file in that encoding")
		case len(words) != 2:
			fail("must be a node's id, a space and its token")
		default:
			node, digest := words[0], sha256.Sum256([]byte(words[1]))
			t.Nodes[node] = true
			if len(words[1]) < LeastTokenSize && t.ShortLine == 0 {
				t.ShortLine = number
			}
			if other, taken := t.nodeOf[digest]; taken && other != node {
				fail("has another node's token, so it works for neither; give each node its own")
				node = ""
			}
			t.nodeOf[digest] = node
		}
	}
	if len(t.Nodes) == 0 && t.Fault == nil {
		t.Fault = errors.New("it names no node, so the hub refuses all")
	}
	return t
}

// NodeOf returns the node that a token speaks for, or "".
func (t *Tokens) NodeOf(token string) string { return t.nodeOf[sha256.Sum256([]byte(token))] }
