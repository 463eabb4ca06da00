package config

import "time"

// RelaySource is the type that takes entries from other forwarders, and makes this one a hub.
const RelaySource SourceType = "relay"

const defaultSilentAfter = 10 * time.Minute

// validateHub checks the relay source, if there is one, against the rest.
func (c *Config) validateHub() error {
	first := ""
	for i, s := range c.Sources {
		key := indexKey("source", i)
		switch {
		case s.Type != RelaySource:
			continue
		case first != "":
			return keyErrorf(key, "%s is already a relay source, and a hub has one; remove one of the two", first)
		case s.SilentAfter != 0 && s.SilentAfter < time.Second:
			return keyErrorf(key+".silent_after", `must be at least 1s, and several times the nodes' heartbeat_interval, as in silent_after = "10m"`)
		case len(s.Labels) > 0:
			return keyErrorf(key+".labels", "a hub passes entries on unchanged; set labels on the nodes")
		case c.Spool.Seal:
			return keyErrorf("spool.seal", "a hub's spool cannot be sealed: its entries are proved by their own nodes' keys. Seal the nodes' spools, "+
				"and collect this machine's events with a second forwarder that sends to the hub")
		}
		first = key
	}
	return nil
}
