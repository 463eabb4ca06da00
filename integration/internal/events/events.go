// Package events makes numbered audit events for tests and benchmarks. Event n is always the same
// text, and its object ends in "-n", so a receiver can tell what it lacks.
package events

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

var start = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// Number returns the number of the event with the given object, or 0.
func Number(object string) int {
	n, _ := strconv.Atoi(object[strings.LastIndexByte(object, '-')+1:])
	return n
}

// Format appends event n, with its last newline.
type Format func(dst []byte, n int) []byte

// Range returns the events from first to last.
func (f Format) Range(first, last int) (text []byte) {
	for n := first; n <= last; n++ {
		text = f(text, n)
	}
	return text
}

func source(n int) *rand.Rand { return rand.New(rand.NewPCG(uint64(n), 0x6175646974)) }

func pick(r *rand.Rand, from []string) string { return from[r.IntN(len(from))] }

func uuid(r *rand.Rand) string {
	a, b := r.Uint64(), r.Uint64()
	return fmt.Sprintf("%08x-%04x-4%03x-%04x-%012x", a>>32, a>>16&0xffff, a&0xfff, b>>48&0x3fff|0x8000, b&0xffffffffffff)
}

// Noise returns size bytes of text that compresses only by a quarter.
func Noise(seed, size int) string {
	raw, r := make([]byte, size), source(seed)
	for i := range raw {
		raw[i] = byte(r.Uint32())
	}
	return base64.RawURLEncoding.EncodeToString(raw)[:size]
}

// Padded is a short Kubernetes event with size bytes of noise.
func Padded(size int) Format {
	return func(dst []byte, n int) []byte {
		return fmt.Appendf(dst, `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Metadata","auditID":"id-%d","stage":"ResponseComplete",`+
			`"verb":"get","user":{"username":"ana"},"objectRef":{"resource":"pods","namespace":"shop","name":"web-%[1]d"},"responseStatus":{"code":200},`+
			`"stageTimestamp":%q,"annotations":{"noise":%q}}`+"\n", n, start.Add(time.Duration(n)*time.Second).Format(time.RFC3339), Noise(n, size))
	}
}

// Short is a Kubernetes event of about 300 bytes.
var Short = Padded(0)
