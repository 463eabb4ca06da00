package naming

import (
	"crypto/sha256"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func claim(names *progress.Names, first, last uint64, body string) bool {
	owns, _ := Claim(names, sendertest.Batch(first, last), sha256.Sum256([]byte(body)), 0, 1)
	return owns
}

func TestNoNameIsGivenToTwoBodiesAndAResendKeepsItsName(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		names, bodies := progress.Names{Place: "place"}, map[uint64]string{}
		for range 5 * spareClaims {
			seq, body := rapid.Uint64Range(1, 3*spareClaims).Draw(t, "seq"), rapid.SampledFrom([]string{"a", "b"}).Draw(t, "body")
			owns := claim(&names, seq, seq, body)
			if before, used := bodies[seq]; owns && used && before != body || claim(&names, seq, seq, body) != owns {
				t.Fatalf("the name of %d has two bodies, or its resend another name", seq)
			}
			if owns {
				bodies[seq] = body
			}
		}
		if len(bodies) == 0 || len(names.Claims) > spareClaims+1 {
			t.Fatalf("%d plain names were given, and %d claims are kept", len(bodies), len(names.Claims))
		}
	})
}

func TestANewOwnerOfAPlaceHasPlainNamesOnlyForLaterEntries(t *testing.T) {
	sp, err := spool.Open(t.TempDir(), spool.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer sp.Close()
	writer := sp.NewWriter("")
	for range 3 {
		writer.Add(new(entry.Unparsed("app", "host", []byte("text"), sendertest.Time)))
	}
	if err := writer.Commit(t.Context(), nil); err != nil {
		t.Fatal(err)
	}
	own := func(place string, saved progress.Names) *progress.Names {
		names, err := Own(sp, place, saved)
		if err != nil {
			t.Fatal(err)
		}
		return &names
	}
	first := own("place", progress.Names{})
	if !claim(first, 1, 2, "a") || !claim(own("place", *first), 1, 2, "a") || !claim(own("elsewhere", *first), 1, 2, "b") {
		t.Error("the first owner of a place lacks a plain name")
	}
	if second := own("place", progress.Names{}); claim(second, 1, 2, "b") || !claim(second, 3, 4, "b") {
		t.Errorf("a later owner has %+v", second)
	}
}
