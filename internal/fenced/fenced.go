// Package fenced is for tests of assembly, which has no bounds checks.
package fenced

import (
	"os"
	"syscall"
	"testing"
)

// Page returns a page of memory. Touching a byte before it or after it ends the process.
func Page(t testing.TB) []byte {
	size := os.Getpagesize()
	memory, err := syscall.Mmap(-1, 0, 3*size, syscall.PROT_NONE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Munmap(memory) })
	page := memory[size : 2*size : 2*size]
	if err := syscall.Mprotect(page, syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return page
}
