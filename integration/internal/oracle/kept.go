package oracle

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
)

// ValuesKept returns an error unless each entry of before is in now, with every value that it had.
// Both are JSON lines of the full schema. Members may have been added since, at any depth.
func ValuesKept(before, now []byte) error {
	old, oldErr := byID(before)
	current, currentErr := byID(now)
	if err := errors.Join(oldErr, currentErr); err != nil {
		return err
	}
	for id, fields := range old {
		if err := kept(id, fields, current[id]); err != nil {
			return err
		}
	}
	return nil
}

func byID(lines []byte) (map[string]map[string]any, error) {
	entries := map[string]map[string]any{}
	decoder := json.NewDecoder(bytes.NewReader(lines))
	decoder.UseNumber()
	for decoder.More() {
		var fields map[string]any
		if err := decoder.Decode(&fields); err != nil {
			return nil, err
		}
		entries[fmt.Sprint(fields["id"])] = fields
	}
	return entries, nil
}

func kept(path string, before, now any) error {
	old, wasObject := before.(map[string]any)
	current, isObject := now.(map[string]any)
	if !wasObject || !isObject {
		if !reflect.DeepEqual(before, now) {
			return fmt.Errorf("%s is %#v, and was %#v", path, now, before)
		}
		return nil
	}
	for name, value := range old {
		if err := kept(path+"."+name, value, current[name]); err != nil {
			return err
		}
	}
	return nil
}
