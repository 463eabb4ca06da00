package config

import (
	"reflect"
	"slices"
)

// destinationKinds has a line for each type of [[destination]], which has a file of its own.
var destinationKinds = []destinationKind{
	httpKind,
	fileKind,
	kafkaKind,
	splunkKind,
	s3Kind,
	searchKind(Elasticsearch),
	searchKind(OpenSearch),
	otlpKind,
	syslogKind,
	relayKind,
}

// destinationKind is all that the configuration knows of one type.
type destinationKind struct {
	name DestinationType
	// keys are those that it takes, beside the ones that no kind lists, which all take.
	keys []string
	// compressions are the values that it takes for compression, if any. The first is the default.
	compressions []Compression
	// defaults, which may be nil, goes before the defaults that all types share.
	defaults func(d *Destination, c *Config)
	// validate sees the destination with its defaults applied. The key is that of its table.
	validate func(d *Destination, key string) error
}

func kindOf(name DestinationType) (destinationKind, bool) {
	for _, kind := range destinationKinds {
		if kind.name == name {
			return kind, true
		}
	}
	return destinationKind{}, false
}

func destinationTypes() (names []string) {
	for _, kind := range destinationKinds {
		names = append(names, string(kind.name))
	}
	return names
}

func (k destinationKind) takes(key string) bool {
	return slices.Contains(k.keys, key) || key == "compression" && len(k.compressions) > 0
}

// validateKeys refuses a key that is set in d, and that only other types take.
func (k destinationKind) validateKeys(d *Destination, table string) error {
	for _, f := range fieldsOf(reflect.ValueOf(d).Elem()) {
		if f.value.IsZero() || k.takes(f.name) {
			continue
		}
		var others []string
		for _, other := range destinationKinds {
			if other.takes(f.name) {
				others = append(others, string(other.name))
			}
		}
		if others != nil {
			return keyErrorf(joinKey(table, f.name), "type %q does not take this key; it is for %s", k.name, either(others))
		}
	}
	return nil
}
