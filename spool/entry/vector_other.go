//go:build !amd64 || purego

package entry

func escapeVectors(_, _ []byte) (written, read int) { return 0, 0 }

func plainVectors([]byte) int { return 0 }
