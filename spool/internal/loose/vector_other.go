//go:build !amd64 || purego

package loose

var vectors = false

func appendWithVectors(_, _ []byte) []byte { panic("BUG: this build has no vector code") }
