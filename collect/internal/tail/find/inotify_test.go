package find

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestAMarkerFollowsAllEarlierChangesAndARenameNamesItsOrigin(t *testing.T) {
	dir := t.TempDir()
	n, err := NewNotifier(func() { t.Error("changes were lost") })
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
	if err := n.Add(dir); err != nil {
		t.Fatal(err)
	}
	want := []Change{{Op: Created, Path: a}, {Op: Written, Path: a}, {Op: Left, Path: a}, {Op: Created, Path: b, From: a}, {Op: Deleted, Path: b}}
	for range 100 {
		if err := errors.Join(os.WriteFile(a, []byte("text"), 0o600), os.Rename(a, b), os.Remove(b)); err != nil {
			t.Fatal(err)
		}
		n.Mark()
		var got []Change
		for c, ok := n.Next(); ok && c.Op != Marker; c, ok = n.Next() {
			got = append(got, c)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("the changes before the marker are %v, want %v", got, want)
		}
	}
}
