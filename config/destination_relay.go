package config

// Relay is the type that sends entries to a hub.
const Relay DestinationType = "relay"

const (
	// A relay's batches grow up to these limits, which let one batch fill a long link.
	relayBatchSize          = 100_000
	relayMaxBatchBytes Size = 64 << 20
	// relayMaxInFlight is within what a hub allows one node.
	relayMaxInFlight = 8
)

var relayKind = destinationKind{
	name:         Relay,
	keys:         httpKeys,
	compressions: []Compression{CompressionZstd},
	defaults: func(d *Destination, _ *Config) {
		setDefault(&d.BatchSize, relayBatchSize)
		setDefault(&d.MaxBatchBytes, relayMaxBatchBytes)
	},
	validate: (*Destination).validateRelay,
}

func (d *Destination) validateRelay(key string) error {
	switch {
	case d.Schema != SchemaFull:
		return keyErrorf(key+".schema", "a hub gets all that is known of an entry; remove this key, and set it on the hub's destinations")
	case d.OwnEvents != nil && !*d.OwnEvents:
		return keyErrorf(key+".own_events", "a hub takes a node without heartbeats for silent; remove this key, and set it on the hub's destinations")
	case d.MaxInFlight > relayMaxInFlight:
		return keyErrorf(key+".max_in_flight", "must be at most %d for a hub; one batch grows until it fills a long link", relayMaxInFlight)
	}
	return d.validateEndpoint(key)
}
