package compression

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"
)

func TestOneDecoderReadsEachFormatInTurn(t *testing.T) {
	var decoder Decoder
	for _, c := range [][2]string{{"zstd", ".zst"}, {"xz", ".xz"}, {"bzip2", ".bz2"}, {"zstd", ".zst"}} {
		packed, err := os.ReadFile("../../testdata/compressed/audit.log" + c[1])
		if err != nil {
			t.Fatal(err)
		}
		format, _ := Detect(packed[:MagicSize])
		r, err := decoder.Open(format, bytes.NewReader(packed))
		if err != nil || format.Name != c[0] {
			t.Fatalf("%s was taken for %q: %v", c[0], format.Name, err)
		}
		text, err := io.ReadAll(r)
		if lines := bytes.Count(text, []byte("\n")); err != nil || lines != 40 {
			t.Errorf("%s gave %d lines: %v", c[0], lines, err)
		}
	}
}

func TestTextIsNotCompressedAndZipIsOnlyRecognised(t *testing.T) {
	if format, compressed := Detect([]byte("BZh is a word")); compressed {
		t.Errorf("text was taken for %s", format.Name)
	}
	format, _ := Detect([]byte("PK\x03\x04"))
	if _, err := new(Decoder).Open(format, nil); format.Name != "zip" || !errors.Is(err, ErrUnsupported) {
		t.Errorf("got %q and %v", format.Name, err)
	}
}
