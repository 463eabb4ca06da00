//go:build !purego

package scan

import "golang.org/x/sys/cpu"

var vectors = cpu.X86.HasAVX2

// markVectors sets the bits of marks for text, which is whole vectors.
//
//go:noescape
func markVectors(bits, text []byte)
