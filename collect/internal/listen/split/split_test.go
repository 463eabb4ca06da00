package split

import (
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// collect runs a way of splitting on whole reads and on single bytes, which must agree.
func collect(t *testing.T, text string, limit int, walk func(*Reader, func(Item) error) error) (items []string, omitted int, err error) {
	t.Helper()
	var first []string
	for _, in := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
		first, items, omitted = items, nil, 0
		err = walk(NewReader(in, limit), func(item Item) error {
			items, omitted = append(items, string(item.Text)), omitted+item.Omitted
			return nil
		})
	}
	if !slices.Equal(first, items) {
		t.Fatalf("whole reads gave %q, single bytes %q", first, items)
	}
	return items, omitted, err
}

func TestFaultyAndLongItemsLeaveTheirNeighbours(t *testing.T) {
	long := `"` + strings.Repeat(`\"]`, bufferSize) + `"`
	items, omitted, err := collect(t, "\uFEFF"+` [ {"a":tru} ,, nope , `+long+`,{"b":"}\\"}]`, 12, (*Reader).Array)
	if want := []string{`{"a":tru}`, "nope", long[:12], `{"b":"}\\"}`}; err != nil || !slices.Equal(items, want) || omitted != len(long)-12 {
		t.Errorf("items %q, %d omitted, %v", items, omitted, err)
	}
}

func TestFailedReadIsNeverTakenForTheEnd(t *testing.T) {
	broken := errors.New("broken")
	for _, walk := range []func(*Reader, func(Item) error) error{(*Reader).Array, (*Reader).Lines} {
		for _, text := range []string{"", "[", "[1", "[{}", "[{},"} {
			r := NewReader(io.MultiReader(strings.NewReader(text), iotest.ErrReader(broken)), 10)
			if err := walk(r, func(Item) error { return nil }); !errors.Is(err, broken) {
				t.Errorf("after %q: %v", text, err)
			}
		}
	}
}

func FuzzArrayAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{` [1 , "a\\",{"b":["]\""]},[ ],null ] `, `[]`, `[{"a":1}`, `["\`, `[1:2]`, `[{}{}]`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, _, err := collect(t, text, len(text), func(r *Reader, each func(Item) error) error {
			return errors.Join(r.Array(each), r.End())
		})
		var want []json.RawMessage
		if json.Unmarshal([]byte(text), &want) != nil || want == nil {
			return
		}
		if err != nil || !slices.EqualFunc(got, want, func(a string, b json.RawMessage) bool { return a == string(b) }) {
			t.Fatalf("got %q and %v, want %q", got, err, want)
		}
	})
}

func FuzzLinesAgreeWithStrings(f *testing.F) {
	f.Add("a\r\n\n \t\r\n12345\r\n123456\r\r\nlast", uint8(4))
	f.Add(strings.Repeat("x", bufferSize-1)+"\r\ny\n", uint8(9))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		limit := int(size) + 1
		var want []string
		wantOmitted := 0
		for line := range strings.Lines(strings.TrimPrefix(text, "\uFEFF")) {
			line = strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")
			if len(line) > limit || strings.Trim(line, space) != "" {
				want, wantOmitted = append(want, line[:min(len(line), limit)]), wantOmitted+max(0, len(line)-limit)
			}
		}
		if got, omitted, err := collect(t, text, limit, (*Reader).Lines); err != nil || !slices.Equal(got, want) || omitted != wantOmitted {
			t.Fatalf("got %q, %d omitted and %v, want %q and %d", got, omitted, err, want, wantOmitted)
		}
	})
}
