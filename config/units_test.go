package config

import (
	"strings"
	"testing"
	"time"
)

func TestSizesAreReadAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]Size{
		"1GB": 1e9, "1 GiB": 1 << 30, "1gib": 1 << 30, "1Gi": 1 << 30, "1\u00a0GB": 1e9, "1.5MiB": 3 << 19, ".5GB": 5e8,
		"4096": 4096, "1_000 B": 1000, "64KB": 64e3, "64KiB": 64 << 10, "2TiB": 2 << 40, "0": 0,
	} {
		if got, err := parseSize(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"1G": `"1GiB" for powers of 1024 or "1GB"`, "512m": `"512MiB"`, "1,5GB": "comma", "1.5": "add a unit", "-1GB": "not a size",
		"": "not a size", "1GB 2MB": "not a size", "1 gig": "unknown unit", "9999999TiB": "too large", "50%": "not a size",
	} {
		if got, err := parseSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %d, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestDurationsAreReadAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"7d": 168 * time.Hour, "2w": 336 * time.Hour, "1d 12h": 36 * time.Hour, "1h30m": 90 * time.Minute, "1.5s": 1500 * time.Millisecond,
		"5 minutes": 5 * time.Minute, "15S": 15 * time.Second, "500ms": time.Second / 2, "0": 0, "-1s": -time.Second,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"30": "has no unit", "1h30": "30 has no unit", "1M": "minutes or months", "1y": "unknown unit", "1,5s": "comma",
		"": "not a duration", "1:30": "ambiguous", "999999d": "too long", "100000d100000d": "too long",
	} {
		if got, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

// FuzzUnits checks that what is read is printed in a form that reads back the same.
func FuzzUnits(f *testing.F) {
	for _, seed := range []string{"1.5 GiB", "1000", "1d12h", "-0.25s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := parseSize(text); err == nil {
			if again, err := parseSize(size.String()); again != size || err != nil {
				t.Errorf("%d printed as %s reads as %d, %v", size, size, again, err)
			}
		}
		if d, err := ParseDuration(text); err == nil {
			if again, err := ParseDuration(formatDuration(d)); again != d || err != nil {
				t.Errorf("%d printed as %s reads as %d, %v", d, formatDuration(d), again, err)
			}
		}
	})
}
