package config

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// String gives the configuration as a TOML file, with secrets and what may be one in a URL
// redacted. Keys that are unset are left out.
func (c Config) String() string {
	return strings.TrimLeft(formatTable("", c.layout()), "\n")
}

// formatTable writes a table's own keys, then the tables within it.
func formatTable(path string, table reflect.Value) string {
	var keys, tables strings.Builder
	for _, f := range fieldsOf(table) {
		// A pointer to false says something; a pointer to "" does not.
		explicit := f.value.Type() == reflect.TypeFor[*bool]()
		if f.value = reflect.Indirect(f.value); !f.value.IsValid() || f.value.IsZero() && !explicit {
			continue
		}
		key := joinKey(path, f.name)
		switch kind := f.value.Kind(); {
		case kind == reflect.Struct:
			fmt.Fprintf(&tables, "\n[%s]\n%s", key, formatTable(key, f.value))
		case kind == reflect.Slice && f.value.Type().Elem().Kind() == reflect.Struct:
			for _, item := range f.value.Seq2() {
				fmt.Fprintf(&tables, "\n[[%s]]\n%s", key, formatTable(key, item))
			}
		default:
			fmt.Fprintf(&keys, "%s = %s\n", f.name, formatValue(f))
		}
	}
	return keys.String() + tables.String()
}

func formatValue(f field) string {
	var items []string
	switch value, kind := f.value, f.value.Kind(); {
	case kind == reflect.Slice:
		for _, f.value = range value.Seq2() {
			items = append(items, formatValue(f))
		}
		return "[" + strings.Join(items, ", ") + "]"
	case kind == reflect.Map:
		for name, item := range value.Seq2() {
			f.value = item
			items = append(items, quote(name.String())+" = "+formatValue(f))
		}
		slices.Sort(items)
		return "{ " + strings.Join(items, ", ") + " }"
	case f.secret:
		return quote(redacted)
	case kind == reflect.String:
		text := value.String()
		if isURL := f.name == "url" || f.name == "proxy" || strings.HasSuffix(f.name, "endpoint"); isURL || strings.Contains(text, "://") {
			text = redactURL(text, !isURL)
		}
		return quote(escapeEnv(text))
	case value.Type() == reflect.TypeFor[time.Duration]():
		return quote(formatDuration(time.Duration(value.Int())))
	case value.Type() == reflect.TypeFor[Size]():
		return quote(Size(value.Int()).String())
	default:
		return fmt.Sprint(value)
	}
}

// quote writes a TOML string in which every character is visible.
func quote(text string) string {
	var quoted strings.Builder
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			quoted.WriteString(`\` + string(r))
		case strconv.IsPrint(r):
			quoted.WriteRune(r)
		case r > 0xffff:
			fmt.Fprintf(&quoted, `\U%08X`, r)
		default:
			fmt.Fprintf(&quoted, `\u%04X`, r)
		}
	}
	return `"` + quoted.String() + `"`
}
