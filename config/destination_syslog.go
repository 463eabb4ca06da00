package config

import (
	"slices"
	"strings"
)

// Syslog is the type that sends each entry as a message of RFC 5424, over RELP or a plain stream.
const Syslog DestinationType = "syslog"

// syslogMaxMessageBytes is just under rsyslog's own default limit of 8,096, above which it cuts a message.
const syslogMaxMessageBytes Size = 8000

// syslogMaxBatchBytes fills a link with a round trip of 100 ms. No receiver limits a batch.
const syslogMaxBatchBytes Size = 6 << 20

// Facility is the name of a syslog facility.
type Facility string

// facilities is in the order of their codes.
var facilities = []Facility{
	"kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron", "authpriv", "ftp", "ntp", "audit", "alert", "clock",
	"local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7",
}

// Code is the facility's number, or -1 if it has none.
func (f Facility) Code() int { return slices.Index(facilities, f) }

var syslogKind = destinationKind{
	name: Syslog,
	keys: slices.Concat(tlsKeys, []string{"url", "facility", "framing", "max_message_bytes"}),
	defaults: func(d *Destination, _ *Config) {
		setDefault(&d.BatchSize, storeBatchSize)
		setDefault(&d.MaxBatchBytes, syslogMaxBatchBytes)
		setDefault(&d.Facility, "audit")
		setDefault(&d.Framing, "octet-counted")
		setDefault(&d.MaxMessageBytes, syslogMaxMessageBytes)
	},
	validate: (*Destination).validateSyslog,
}

func (d *Destination) validateSyslog(key string) error {
	if strings.HasPrefix(d.URL, "udp:") {
		return keyErrorf(key+".url", "UDP loses messages without a sign; use relp+tls, relp, tls or tcp")
	}
	u, err := parseURL(key+".url", d.URL, "relp+tls", "relp", "tls", "tcp")
	if err != nil {
		return err
	}
	switch plain := !strings.HasSuffix(u.Scheme, "tls"); {
	case u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		return keyErrorf(key+".url", `takes only a host and a port, like "relp+tls://logs.example.com:2514"`)
	case plain && d.hasTLSKeys():
		return keyErrorf(key+".url", "%s:// has no TLS, but other keys configure it; start the URL with relp+tls:// or tls://", u.Scheme)
	case plain && !d.AllowPlaintext && !isLoopbackHost(u.Hostname()):
		return keyErrorf(key+".url", "audit events would cross the network to %s unencrypted; use relp+tls or tls, or set allow_plaintext = true", u.Host)
	case d.Framing == "newline" && strings.HasPrefix(u.Scheme, "relp"):
		return keyErrorf(key+".framing", "RELP has frames of its own; remove this key, or use tls:// or tcp://")
	}
	if err := validateChoice(key+".framing", d.Framing, "octet-counted", "newline"); err != nil {
		return err
	}
	if err := d.validateShortening(key); err != nil {
		return err
	}
	if err := validateChoice(key+".facility", d.Facility, facilities...); err != nil {
		return err
	}
	return d.validateKeyPair(key)
}

// validateShortening is for the types that shorten an entry to max_message_bytes.
func (d *Destination) validateShortening(key string) error {
	if d.MaxMessageBytes != 0 && (d.MaxMessageBytes < 2<<10 || d.MaxMessageBytes > 256<<20) {
		return keyErrorf(key+".max_message_bytes", "must be from 2KiB to 256MiB, not %s", d.MaxMessageBytes)
	}
	return nil
}
