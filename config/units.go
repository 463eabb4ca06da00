package config

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Size is a number of bytes.
type Size int64

type sizeUnit struct {
	name  string
	bytes Size
}

// sizeUnits is ordered from the largest down, which String relies on.
var sizeUnits = []sizeUnit{
	{"TiB", 1 << 40}, {"TB", 1e12}, {"GiB", 1 << 30}, {"GB", 1e9},
	{"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3}, {"B", 1},
}

// String gives the size exactly, in a form that a configuration file takes.
func (s Size) String() string {
	best := sizeUnit{"B", 1}
	for _, unit := range sizeUnits {
		if s != 0 && s%unit.bytes == 0 {
			best = unit
			break
		}
	}
	return strconv.FormatInt(int64(s/best.bytes), 10) + best.name
}

const day = 24 * time.Hour

var durationUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hrs": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": day, "day": day, "days": day,
	"w": 7 * day, "week": 7 * day, "weeks": 7 * day,
}

// quantity matches a number and its unit at the start of a text.
var quantity = regexp.MustCompile(`^(\d+(?:_\d+)*(?:\.\d+)?|\.\d+)[\s\p{Zs}]*(\pL*)[\s\p{Zs}]*`)

// scale multiplies a number that quantity matched, exactly, and reports whether the result fits.
func scale(number string, unit int64) (int64, bool) {
	product, ok := new(big.Rat).SetString(strings.ReplaceAll(number, "_", ""))
	if !ok {
		return 0, false
	}
	product.Mul(product, big.NewRat(unit, 1))
	whole := new(big.Int).Quo(product.Num(), product.Denom())
	return whole.Int64(), whole.IsInt64()
}

func ambiguousComma(text string) error {
	return fmt.Errorf("%q is ambiguous: a comma may mark decimals or thousands; use a point for decimals and nothing for thousands", text)
}

func parseSize(text string) (Size, error) {
	if strings.Contains(text, ",") {
		return 0, ambiguousComma(text)
	}
	match := quantity.FindStringSubmatch(text)
	if match == nil || len(match[0]) != len(text) {
		return 0, fmt.Errorf(`%q is not a size; write it like "512MiB" or "1GB"`, text)
	}
	number, name := match[1], match[2]
	if letter := strings.ToUpper(name); len(letter) == 1 && strings.ContainsAny(letter, "KMGT") {
		// systemd reads 1G as 2^30 and Kubernetes as 10^9.
		return 0, fmt.Errorf(`%q is ambiguous; write "%s%siB" for powers of 1024 or "%[2]s%[3]sB" for powers of 1000`, text, number, letter)
	}
	for _, unit := range sizeUnits {
		if !strings.EqualFold(name, unit.name) && !strings.EqualFold(name+"B", unit.name) {
			continue
		}
		if unit.bytes == 1 && strings.Contains(number, ".") {
			return 0, fmt.Errorf(`%q is not a whole number of bytes; add a unit, as in "%sGiB"`, text, number)
		}
		bytes, ok := scale(number, int64(unit.bytes))
		if !ok {
			return 0, fmt.Errorf("%q is too large", text)
		}
		return Size(bytes), nil
	}
	return 0, fmt.Errorf("%q has an unknown unit; use B, kB, MB, GB, TB, KiB, MiB, GiB or TiB", text)
}

// ParseDuration reads a duration as a configuration file writes it, such as "15s", "1h30m" or "7d".
func ParseDuration(text string) (time.Duration, error) {
	if text == "0" {
		return 0, nil
	}
	if strings.Contains(text, ",") {
		return 0, ambiguousComma(text)
	}
	rest, negative := strings.CutPrefix(text, "-")
	var total time.Duration
	for more := true; more; more = rest != "" {
		match := quantity.FindStringSubmatch(rest)
		if match == nil {
			return 0, fmt.Errorf(`%q is not a duration; write it like "15s", "1h30m" or "7d"`, text)
		}
		number, name := match[1], match[2]
		unit, known := durationUnits[strings.ToLower(name)]
		switch {
		case name == "":
			return 0, fmt.Errorf(`%q is ambiguous: %s has no unit; write "%[2]ss" for seconds or "%[2]sm" for minutes`, text, number)
		case name == "M":
			return 0, fmt.Errorf(`%q is ambiguous: M may be minutes or months; use "m" for minutes or "d" for days`, text)
		case !known:
			return 0, fmt.Errorf("%q has an unknown unit; use ms, s, m, h, d or w", text)
		}
		part, ok := scale(number, int64(unit))
		if total += time.Duration(part); !ok || total < 0 {
			return 0, fmt.Errorf("%q is too long", text)
		}
		rest = rest[len(match[0]):]
	}
	if negative {
		return -total, nil
	}
	return total, nil
}

// formatDuration writes "7d" and "1m" where time.Duration would write "168h0m0s" and "1m0s".
func formatDuration(d time.Duration) string {
	for _, name := range []string{"d", "h", "m"} {
		if unit := durationUnits[name]; d != 0 && d%unit == 0 {
			return strconv.FormatInt(int64(d/unit), 10) + name
		}
	}
	return d.String()
}
