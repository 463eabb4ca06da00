package config

import (
	"cmp"
	"reflect"
)

// CompressionLevel is how hard a destination's batches are compressed.
type CompressionLevel string

// The values of compression_level. Unset, it is auto.
const (
	CompressionLevelAuto CompressionLevel = "auto"
	CompressionLevelFast CompressionLevel = "fast"
	CompressionLevelBest CompressionLevel = "best"
)

const (
	maxInFlight = 64
	// minDailyBudget leaves room for a TLS handshake and an entry.
	minDailyBudget Size = 10_000
)

// validateLink checks the keys for slow and metered links, as far as they are the same for all destinations.
func (d *Delivery) validateLink(table string) error {
	switch {
	case d.MaxInFlight < 0 || d.MaxInFlight > maxInFlight:
		return keyErrorf(table+".max_in_flight", "must be from 1 to %d, not %d", maxInFlight, d.MaxInFlight)
	case d.DailyBudget != 0 && d.DailyBudget < minDailyBudget:
		return keyErrorf(table+".daily_budget", `%s is too little for one request; set at least %s, as in daily_budget = "20MB"`, d.DailyBudget, minDailyBudget)
	case d.Urgent != nil && d.Urgent.isEmpty():
		return keyErrorf(table+".urgent", `names no entries; give it a list, as in urgent = { outcome = ["denied"] }, or remove it`)
	}
	if d.Urgent != nil {
		if err := d.Urgent.validate(table + ".urgent"); err != nil {
			return err
		}
	}
	return validateChoice(table+".compression_level", d.CompressionLevel, CompressionLevelAuto, CompressionLevelFast, CompressionLevelBest)
}

func (m *Match) isEmpty() bool {
	for _, f := range fieldsOf(reflect.ValueOf(m).Elem()) {
		if f.value.Len() > 0 {
			return false
		}
	}
	return true
}

// validateLinkFor checks those keys against what a destination sends. inOrder is for one of plexd's
// two, which take one batch at a time.
func (d *Delivery) validateLinkFor(table string, schema Schema, compression Compression, inOrder bool) error {
	switch {
	case d.Urgent != nil && schema != SchemaFull && schema != SchemaECS:
		return keyErrorf(table+".urgent", "urgent entries are sent twice, and the %s schema has no id to deduplicate by; send the full or the ecs schema, or remove this key",
			cmp.Or(schema, SchemaPlexd))
	case d.CompressionLevel != "" && compression != CompressionGzip && compression != CompressionZstd:
		return keyErrorf(table+".compression_level", "is for gzip and zstd, and this destination uses neither; remove this key")
	case d.MaxInFlight > 1 && inOrder:
		return keyErrorf(table+".max_in_flight", "this destination takes its batches in order, one at a time; remove this key, and raise batch_size for a long link")
	}
	return nil
}
