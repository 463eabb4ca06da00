// Package sightings names what a file source saves, among the spool's positions, of the files that it has seen
// while a commit waits.
package sightings

import "strings"

// suffix has a NUL, which no source's name has.
const suffix = "\x00sightings"

// Key returns the name under which a source's sightings are saved.
func Key(source string) string { return source + suffix }

// IsKey tells such a name from a source's.
func IsKey(name string) bool { return strings.HasSuffix(name, suffix) }
