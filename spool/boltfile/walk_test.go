package boltfile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// sample has bbolt write a file with branch, leaf and overflow pages, and inline buckets.
func sample(t testing.TB) (data []byte, payloads []string) {
	path := filepath.Join(t.TempDir(), "sample")
	file, err := Create(path, func(tx *bolt.Tx) error {
		for i := range 80 {
			payloads = append(payloads, fmt.Sprint(i, strings.Repeat(".", i%40/39*9000)))
			bucket, err := tx.CreateBucket([]byte{byte(i)})
			if err != nil {
				return err
			}
			if err := bucket.Put([]byte("v"), Frame([]byte(payloads[i]))); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		data, err = os.ReadFile(path)
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
	return data, payloads
}

func FuzzDamageIsSurvivedAndNoFrameIsMadeUp(f *testing.F) {
	whole, payloads := sample(f)
	f.Add(uint16(0), []byte{}, uint16(0))
	f.Add(uint16(bytes.Index(whole, []byte("....")))+2, []byte("!"), uint16(0))
	for page := range len(whole) / PageSize {
		f.Add(uint16(page*PageSize+8), []byte{1, 0, 200, 0}, uint16(page))
	}
	f.Fuzz(func(t *testing.T, at uint16, patch []byte, cut uint16) {
		data := slices.Clone(whole)
		copy(data[int(at)%len(data):], patch)
		data = data[:len(data)-int(cut)%len(data)]
		values, err := Walk(bytes.NewReader(data), int64(len(data)))
		if err != nil && !errors.Is(err, ErrDamaged) {
			t.Fatal(err)
		}
		var walked, scanned []string
		for _, v := range values {
			if payload, ok := Payload(data[v.Offset:][:v.Size]); ok {
				walked = append(walked, string(payload))
			}
		}
		if bytes.Equal(data, whole) && (err != nil || !slices.Equal(walked, payloads)) {
			t.Errorf("a whole file gave %d values, %v", len(walked), err)
		}
		if err := Scan(bytes.NewReader(data), int64(len(data)), func(_ Value, payload []byte) { scanned = append(scanned, string(payload)) }); err != nil {
			t.Fatal(err)
		}
		for _, payload := range slices.Concat(payloads, walked, scanned) {
			if intact := bytes.Contains(data, Frame([]byte(payload))); intact != slices.Contains(scanned, payload) || !intact && slices.Contains(walked, payload) {
				t.Errorf("frame %.5s: intact is %v", payload, intact)
			}
		}
	})
}
