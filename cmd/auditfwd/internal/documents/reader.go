// Package documents reads back what a destination received: entries in the full or ecs schema, in files,
// search hits and the exports of log stores. Input that it does not recognise becomes a Problem.
package documents

import (
	"fmt"
	"slices"
	"time"
)

const maxProblems = 50

// Problem is input that could not be used.
type Problem struct {
	// Place is where it was first met, such as "dump.jsonl:17". Count is how often it was.
	Place string `json:"place,omitempty"`
	Count uint64 `json:"count"`
	// Text names the cause and the remedy.
	Text string `json:"text"`
}

// Summary is what was read.
type Summary struct {
	// Torn counts the lines that a crash cut short.
	Documents, Torn uint64
	Problems        []Problem
}

// Reader shows each document of its input to a function. It is for one goroutine.
type Reader struct {
	// IsStored means that the input is a store's documents themselves, with no export's wrapping around them.
	IsStored bool

	visit func(*Document)
	input input
	// parsers has one for the input, and one for each wrapping that is being opened.
	parsers  [maxWrappings + 2]Parser
	document Document
	place    place
	summary  Summary
	// wrappingTime is for the documents within the wrapping that is being opened.
	wrappingTime time.Time
	// matches is the most that a search said it had found.
	hits, matches uint64
}

// place is where the reading is. Its line is 0 before the first.
type place struct {
	name string
	line int
}

// NewReader returns a reader that has read nothing.
func NewReader(visit func(*Document)) *Reader {
	return &Reader{visit: visit, summary: Summary{Problems: []Problem{}}}
}

// SkipHashes makes the reader faster, for a caller that never asks a Tree for its Hash.
func (r *Reader) SkipHashes() {
	for i := range r.parsers {
		r.parsers[i].skipHashes = true
	}
}

// Problem records a problem at the place that is being read.
func (r *Reader) Problem(text string) {
	problems := r.summary.Problems
	isSame := func(p Problem) bool { return p.Text == text }
	if len(problems) >= maxProblems && !slices.ContainsFunc(problems, isSame) {
		text = "there are further problems"
	}
	if i := slices.IndexFunc(problems, isSame); i >= 0 {
		problems[i].Count++
		return
	}
	where := r.place.name
	if r.place.line > 0 {
		where = fmt.Sprintf("%s:%d", where, r.place.line)
	}
	r.summary.Problems = append(r.summary.Problems, Problem{Place: where, Count: 1, Text: text})
}

// Finish is called once, after the last input.
func (r *Reader) Finish() Summary {
	r.place = place{}
	if r.hits < r.matches {
		r.Problem(fmt.Sprintf("a search found %d documents, and only %d hits were given; give every page", r.matches, r.hits))
	}
	return r.summary
}
