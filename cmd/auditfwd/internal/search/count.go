package search

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// fields are what matches can be counted by. An event may have several values of one, or none.
var fields = map[string]func(*Event) []string{
	"user":      one((*Event).User),
	"action":    one(func(ev *Event) string { return ev.Action }),
	"object":    one((*Event).ObjectText),
	"outcome":   one(func(ev *Event) string { return string(ev.Outcome) }),
	"tag":       (*Event).Tags,
	"node":      one((*Event).Node),
	"ip":        (*Event).Addresses,
	"namespace": one((*Event).Namespace),
	"pod":       one((*Event).Pod),
	"source":    one(func(ev *Event) string { return ev.Source }),
	"day":       one(func(ev *Event) string { return ev.Start().UTC().Format(time.DateOnly) }),
	"hour":      one(func(ev *Event) string { return ev.Start().UTC().Format("2006-01-02 15:00") }),
}

func one(value func(*Event) string) func(*Event) []string {
	return func(ev *Event) []string { return []string{value(ev)} }
}

// Fields returns the names that NewCounter takes.
func Fields() []string { return slices.Sorted(maps.Keys(fields)) }

// maxCountedBytes bounds the distinct values of a Counter.
const maxCountedBytes = 32 << 20

// Counter counts events by the values of a field.
type Counter struct {
	field  string
	counts map[string]*Count
	size   int
	// Other counts the values that first came after the Counter was full.
	Other uint64
}

// Count is one row of the result. Value is empty for the events that lack the field.
type Count struct {
	Value string `json:"value"`
	Count uint64 `json:"count"`
}

// NewCounter returns an empty counter.
func NewCounter(field string) (*Counter, error) {
	if fields[field] == nil {
		return nil, fmt.Errorf("--count-by %q is none of: %s", field, strings.Join(Fields(), ", "))
	}
	return &Counter{field: field, counts: map[string]*Count{}}, nil
}

// Add counts an event.
func (c *Counter) Add(ev *Event) {
	values := fields[c.field](ev)
	if len(values) == 0 {
		values = []string{""}
	}
	for _, value := range values {
		const overhead = 96
		switch row := c.counts[value]; {
		case row != nil:
			row.Count++
		case c.size < maxCountedBytes:
			row = &Count{strings.Clone(value), 1}
			c.counts[row.Value] = row
			c.size += len(value) + overhead
		default:
			c.Other++
		}
	}
}

// Counts returns days and hours in their order, and other values from the most frequent down.
func (c *Counter) Counts() []Count {
	rows := make([]Count, 0, len(c.counts))
	for _, value := range slices.Sorted(maps.Keys(c.counts)) {
		rows = append(rows, *c.counts[value])
	}
	if c.field != "day" && c.field != "hour" {
		slices.SortStableFunc(rows, func(a, b Count) int { return cmp.Compare(b.Count, a.Count) })
	}
	return rows
}
