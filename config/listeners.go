package config

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// validateAddresses refuses two listeners of which the second could not start.
func (c *Config) validateAddresses() error {
	type listener struct{ key, address string }
	var all []listener
	for i, s := range c.Sources {
		all = append(all, listener{indexKey("source", i) + ".listen", s.Listen})
	}
	all = append(all, listener{"monitor.listen", c.Monitor.Listen})
	for i, l := range all {
		for _, other := range all[:i] {
			if addressesClash(l.address, other.address) {
				return keyErrorf(l.key, "%s already takes %s; give one of the two another port", other.key, other.address)
			}
		}
	}
	return nil
}

// addressesClash reports whether two TCP addresses have one port, and one host or a wildcard. No name is looked up.
func addressesClash(a, b string) bool {
	hostA, portA := bindingOf(a)
	hostB, portB := bindingOf(b)
	return portA != 0 && portA == portB && (hostA == hostB || hostA == "" || hostB == "")
}

// bindingOf returns a host in one spelling, which is "" for every address, and a port, which is 0 if none is fixed.
func bindingOf(address string) (host string, port uint64) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil || strings.HasPrefix(address, unixScheme) {
		return "", 0
	}
	port, _ = strconv.ParseUint(portText, 10, 16) // parseListen reports a bad one
	switch ip, err := netip.ParseAddr(host); {
	case strings.EqualFold(host, "localhost"):
		return "127.0.0.1", port // Go listens on a name's IPv4 address
	case err != nil:
		return strings.ToLower(host), port
	case ip.IsUnspecified():
		return "", port
	default:
		return ip.Unmap().String(), port
	}
}
