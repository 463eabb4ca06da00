// Package health is the condition of a node's sources, as heartbeats and checkpoints give it.
package health

import (
	"slices"
	"time"
)

// State is a source's condition in a word.
type State string

// The states. A reader takes any other for a failure.
const (
	OK     State = "ok"
	Failed State = "failing"
)

// Source has been in its state since the given time.
type Source struct {
	Name  string    `json:"name"`
	State State     `json:"state"`
	Since time.Time `json:"since"`
}

// Reporter knows the sources' condition. It is safe for concurrent use.
type Reporter interface{ Health() []Source }

// Failing reports whether any of the sources is.
func Failing(sources []Source) bool {
	return slices.ContainsFunc(sources, func(s Source) bool { return s.State != OK })
}
