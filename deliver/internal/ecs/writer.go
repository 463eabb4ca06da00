package ecs

import (
	"cmp"
	"net/netip"
	"strconv"
	"time"
	"unsafe"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// writer appends the members of nested JSON objects, and leaves out those that are empty.
type writer struct {
	out []byte
	// inArray means that the open container is an array, whose values have no names.
	inArray bool
}

// parse reads JSON in place, and does not validate it. So a value is never copied as it stands, but
// is written again by its type.
func parse(json []byte) gjson.Result {
	return gjson.Parse(unsafe.String(unsafe.SliceData(json), len(json)))
}

// view returns the bytes of text, which must not be changed.
func view(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }

// member starts a value. A hub's entries may have any names, and a store refuses an empty one.
func (w *writer) member(name string) {
	if last := w.out[len(w.out)-1]; last != '{' && last != '[' {
		w.out = append(w.out, ',')
	}
	if !w.inArray {
		w.out = append(entry.AppendString(w.out, cmp.Or(name, "_")), ':')
	}
}

// container is where an open object or array began, with its name, and where its contents do.
type container struct {
	start, inside int
	isElement     bool
}

func (w *writer) begin(name string, bracket byte) container {
	start := len(w.out)
	w.member(name)
	w.out = append(w.out, bracket)
	c := container{start, len(w.out), w.inArray}
	w.inArray = bracket == '['
	return c
}

func (w *writer) object(name string) container { return w.begin(name, '{') }

// end closes c, or takes it back if nothing was put in it.
func (w *writer) end(c container) {
	w.inArray = c.isElement
	switch {
	case len(w.out) == c.inside:
		w.out = w.out[:c.start]
	case w.out[c.inside-1] == '{':
		w.out = append(w.out, '}')
	default:
		w.out = append(w.out, ']')
	}
}

// literal appends JSON of the package's own.
func (w *writer) literal(name, json string) {
	if json != "" {
		w.member(name)
		w.out = append(w.out, json...)
	}
}

func (w *writer) text(name, value string) {
	if value != "" {
		w.anyText(name, value)
	}
}

func (w *writer) anyText(name, value string) {
	w.member(name)
	w.out = entry.AppendString(w.out, value)
}

// only appends an object of one text member.
func (w *writer) only(object, name, value string) {
	if value != "" {
		c := w.object(object)
		w.anyText(name, value)
		w.end(c)
	}
}

// number appends digits that are a whole number, and nothing for any other text.
func (w *writer) number(name, digits string) {
	if digits == "" {
		return // an error would be allocated
	}
	if n, err := strconv.ParseInt(digits, 10, 64); err == nil {
		w.member(name)
		w.out = strconv.AppendInt(w.out, n, 10)
	}
}

func (w *writer) time(name string, t time.Time) {
	w.member(name)
	w.out = append(w.out, '"')
	w.out = entry.ClampTime(t).AppendFormat(w.out, time.RFC3339Nano)
	w.out = append(w.out, '"')
}

// endpoint appends ECS's source or destination for an address, which may have a port.
func (w *writer) endpoint(name, address string) {
	if address == "" {
		return
	}
	c := w.object(name)
	ip, err := netip.ParseAddr(address)
	if err != nil {
		if withPort, err := netip.ParseAddrPort(address); err == nil {
			ip = withPort.Addr()
			w.number("port", strconv.Itoa(int(withPort.Port())))
		}
	}
	if ip.IsValid() {
		w.member("ip")
		w.out = append(ip.WithZone("").AppendTo(append(w.out, '"')), '"')
	} else {
		w.text("address", address)
	}
	w.end(c)
}

// asText returns a string's value, and the JSON text of any other value but null.
func asText(value gjson.Result) string {
	switch value.Type {
	case gjson.String:
		return value.Str
	case gjson.Null:
		return ""
	default:
		return value.Raw
	}
}
