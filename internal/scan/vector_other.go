//go:build !amd64 || purego

package scan

var vectors = false

func markVectors(_, _ []byte) { panic("BUG: this build has no vector code") }
