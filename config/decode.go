package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// document is a parsed file of either format.
type document struct {
	// root holds tables (map[string]any), lists ([]any) and single values.
	root map[string]any
	// lines gives the line of a key path.
	lines map[string]int
	// aliases gives the file's own spelling of a key path, where it differs from ours.
	aliases map[string]string
}

// line finds a key, or else the nearest table around it. It is 0 if the file has neither.
func (d *document) line(key string) int {
	for key != "" {
		if line, ok := d.lines[key]; ok {
			return line
		}
		key = key[:max(0, strings.LastIndexAny(key, ".["))]
	}
	return 0
}

// decoder stores a document in structs, by their tags.
type decoder struct {
	*document
	// dir is what relative paths are resolved against.
	dir string
	// zeros are the numbers that the file sets to zero, which ApplyDefaults takes for unset.
	zeros []setting
}

type setting struct {
	key   string
	value reflect.Value
}

func (d *decoder) decode(key string, f field, from any) error {
	if f.value.Kind() == reflect.Pointer {
		if f.value.IsNil() {
			f.value.Set(reflect.New(f.value.Type().Elem()))
		}
		f.value = f.value.Elem()
	}
	switch f.value.Kind() {
	case reflect.Struct, reflect.Map:
		return d.decodeTable(key, f, from)
	case reflect.Slice:
		return d.decodeList(key, f, from)
	}
	if err := d.decodeValue(f, from); err != nil {
		return &KeyError{Key: key, Err: err}
	}
	if f.value.CanInt() && f.value.IsZero() {
		d.zeros = append(d.zeros, setting{key, f.value})
	}
	return nil
}

func (d *decoder) decodeTable(key string, f field, from any) error {
	table, ok := from.(map[string]any)
	if !ok {
		return keyErrorf(key, "must be one section, as in [%s], not %s", indexes.ReplaceAllString(key, ""), describeValue(from))
	}
	// In the file's order, so that the first fault is the one reported.
	names := slices.SortedFunc(maps.Keys(table), func(a, b string) int {
		return cmp.Or(cmp.Compare(d.line(joinKey(key, a)), d.line(joinKey(key, b))), cmp.Compare(a, b))
	})
	if f.value.Kind() == reflect.Map {
		f.value.Set(reflect.MakeMap(f.value.Type()))
		for _, name := range names {
			item := field{value: reflect.New(f.value.Type().Elem()).Elem(), secret: f.secret, path: f.path}
			if err := d.decode(joinKey(key, name), item, table[name]); err != nil {
				return err
			}
			f.value.SetMapIndex(reflect.ValueOf(name), item.value)
		}
		return nil
	}
	fields := fieldsOf(f.value)
	for _, name := range names {
		i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
		if i < 0 {
			tableType, _ := table["type"].(string)
			return &KeyError{Key: joinKey(key, name), Err: unknownKey(key, tableType, name, fields)}
		}
		if err := d.decode(joinKey(key, name), fields[i], table[name]); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) decodeList(key string, f field, from any) error {
	var items []any
	switch from := from.(type) {
	case []any:
		items = from
	case []map[string]any:
		for _, table := range from {
			items = append(items, table)
		}
	default:
		if f.value.Type().Elem().Kind() == reflect.Struct {
			return keyErrorf(key, "must be a list of sections; begin each with [[%s]], in double brackets", indexes.ReplaceAllString(key, ""))
		}
		items = []any{from}
	}
	if len(items) == 0 {
		return nil
	}
	list := f.value
	list.Set(reflect.MakeSlice(list.Type(), len(items), len(items)))
	for i, item := range items {
		f.value = list.Index(i)
		if err := d.decode(indexKey(key, i), f, item); err != nil {
			return err
		}
	}
	return nil
}

// decodeValue goes by way of text, so that 500 and "500", or true and "true", are the same value.
func (d *decoder) decodeValue(f field, from any) error {
	var text string
	switch value := from.(type) {
	case string:
		expanded, err := expandEnv(value)
		if err != nil {
			return err
		}
		// No file means no token, no policy or no TLS, which an empty variable must not decide.
		if text = strings.TrimSpace(expanded); text == "" && f.path && expanded != value {
			return fmt.Errorf("%s is empty; give it a path, or leave the key out", value)
		}
	case float64:
		// The point stays: 1.000 may be a thousand, and must not pass for 1.
		if text = strconv.FormatFloat(value, 'f', -1, 64); !strings.Contains(text, ".") {
			text += ".0"
		}
	case int64, bool:
		text = fmt.Sprint(value)
	case time.Time:
		return errors.New("is a date or a time of day here; put it in quotes")
	default:
		return fmt.Errorf("must be a single value, not %s", describeValue(from))
	}
	if strings.ContainsRune(text, utf8.RuneError) {
		return errors.New("has bytes that are not UTF-8, so their meaning is ambiguous; save the file as UTF-8")
	}
	switch {
	case f.value.Kind() == reflect.String:
		if _, quoted := from.(string); !quoted {
			return errors.New("must be text; put it in quotes")
		}
		text, err := d.resolve(f, text)
		f.value.SetString(text)
		return err
	case f.value.Kind() == reflect.Bool:
		value, err := parseBool(text)
		f.value.SetBool(value)
		return err
	default:
		value, err := parseNumber(f, text)
		f.value.SetInt(value)
		return err
	}
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("must be true or false, not %q", text)
}

func parseNumber(f field, text string) (int64, error) {
	switch f.value.Type() {
	case reflect.TypeFor[time.Duration]():
		duration, err := ParseDuration(text)
		return int64(duration), err
	case reflect.TypeFor[Size]():
		if strings.HasSuffix(f.name, "_rate") {
			text = strings.TrimSuffix(text, "/s")
		}
		size, err := parseSize(text)
		return int64(size), err
	}
	if strings.Contains(text, ",") {
		return 0, ambiguousComma(text)
	}
	number, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, f.value.Type().Bits())
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("%s is too large", text)
	case err != nil:
		return 0, fmt.Errorf("must be a whole number, not %q", text)
	}
	return number, nil
}

// resolve makes a path absolute, so that a file means the same from any working directory.
func (d *decoder) resolve(f field, text string) (string, error) {
	scheme, path := "", text
	if socket, ok := strings.CutPrefix(text, unixScheme); ok && f.name == "listen" {
		scheme, path = unixScheme, socket
	} else if !f.path {
		return text, nil
	}
	if path == "" || path == "-" || filepath.IsAbs(path) {
		return text, nil
	}
	if strings.HasPrefix(path, "$") {
		return "", fmt.Errorf("%q: variables are not expanded in this form; write ${env:NAME}, or the path", text)
	}
	dir := d.dir
	if rest, ok := strings.CutPrefix(path+"/", "~/"); ok {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("cannot expand ~ (%w); write the path out", err)
		}
		dir, path = home, rest
	}
	return scheme + filepath.Join(dir, path), nil
}

func describeValue(value any) string {
	switch value.(type) {
	case map[string]any:
		return "a section"
	case []any, []map[string]any:
		return "a list"
	default:
		return "a single value"
	}
}
