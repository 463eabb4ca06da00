package config

import (
	"maps"
	"regexp"
	"slices"
)

// The bounds of one table of labels, which every entry carries.
const (
	maxLabels     = 64
	maxLabelValue = 1024
)

// labelName admits Kubernetes' label names. Names become field names in log stores.
var labelName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_./-]{0,127}$`)

func validateLabels(key string, labels map[string]string) error {
	if len(labels) > maxLabels {
		return keyErrorf(key, "has %d labels, and every entry carries them all; keep at most %d", len(labels), maxLabels)
	}
	for _, name := range slices.Sorted(maps.Keys(labels)) {
		switch {
		case !labelName.MatchString(name):
			return keyErrorf(key, `%q cannot name a label; use up to 128 letters, digits, "_", "-", "." and "/", and begin with none of the last three`, name)
		case len(labels[name]) > maxLabelValue:
			return keyErrorf(joinKey(key, name), "has %d bytes, and every entry carries it; keep it to %d", len(labels[name]), maxLabelValue)
		}
	}
	return nil
}
