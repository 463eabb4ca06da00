package documents

import (
	"bytes"
	"math"
	"time"

	"github.com/tidwall/gjson"
)

// maxRespelt is above the size of an application's largest fields, and bounds a search that is quadratic.
const maxRespelt = 512 << 10

// IsRespelt reports whether a store seems to have rounded a number or respelt a time that an application
// gave in a sealed entry. Those are signed as they were spelt, and raw still has that spelling.
func (d *Document) IsRespelt() bool {
	sealed := d.Get("sealed")
	if d.ECS || sealed == nil || sealed.Get("detail_in_raw").IsTrue() || d.IsOwn() || !bytes.HasPrefix(d.Raw, []byte("{")) {
		return false
	}
	if len(d.JSON()) > maxRespelt {
		return false
	}
	// The first such value decides.
	for _, name := range []string{"subject", "object", "detail"} {
		if got, found := findScalar(gjson.ParseBytes(d.Get(name).JSON()), 0, d.isNewSpelling); found {
			_, found = findScalar(gjson.ParseBytes(d.Raw), 0, func(sent gjson.Result) bool { return isAlike(got, sent) })
			return found
		}
	}
	return false
}

// isNewSpelling is true of a long number or a time that raw does not have.
func (d *Document) isNewSpelling(value gjson.Result) bool {
	_, isTime := parseTime([]byte(value.Str))
	isLong := value.Type == gjson.Number && (len(value.Raw) > exactDigits || math.Abs(value.Num) >= 1<<53)
	return (isTime || isLong) && !bytes.Contains(d.Raw, []byte(value.Raw))
}

func isAlike(a, b gjson.Result) bool {
	if a.Type == gjson.Number {
		return b.Type == gjson.Number && a.Num == b.Num
	}
	first, _ := parseTime([]byte(a.Str))
	second, isTime := parseTime([]byte(b.Str))
	return isTime && first.Sub(second).Abs() < time.Second
}

// findScalar returns the first value that matches, down to keptDepth.
func findScalar(in gjson.Result, depth int, matches func(gjson.Result) bool) (value gjson.Result, found bool) {
	if in.Type != gjson.JSON {
		return in, matches(in)
	}
	if depth < keptDepth {
		in.ForEach(func(_, inner gjson.Result) bool {
			value, found = findScalar(inner, depth+1, matches)
			return !found
		})
	}
	return value, found
}
