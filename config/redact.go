package config

import (
	"regexp"
	"strings"
)

const redacted = "REDACTED"

// Webhooks keep their token in the path, and nothing in a token's looks sets it apart from a name.
// So a segment is shown only if it is one of the words that APIs are made of.
var plainSegment = regexp.MustCompile(`^(|v\d{1,2}|1\.0|_bulk|_create|_doc|ack|api|audit|auditfwd|batch|collect|collector|data|` +
	`elasticsearch|events?|hec|hooks?|http|ingest|inputs?|insert|intake|json|jsonline|logs?|loki|opentelemetry|otlp|push|raw|` +
	`receiver|services|siem|webhooks?)$`)

// RedactPath returns the path of a URL as it may be shown: every segment that could be a token is
// replaced by REDACTED.
func RedactPath(path string) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		if !plainSegment.MatchString(segment) {
			segments[i] = redacted
		}
	}
	return strings.Join(segments, "/")
}

// urlText is a URL in parts. It is taken apart as text, since a password with a slash in it does
// not parse, and neither does a URL that an error is about.
type urlText struct {
	scheme, host, path string // the scheme ends in "://"
	hasUser, hasQuery  bool
}

var urlParts = regexp.MustCompile(`(?s)^([\w+.-]*://)?(.*@)?([^/?#]*)([^?#]*)(.*)`)

func splitURL(address string) urlText {
	part := urlParts.FindStringSubmatch(address)
	if strings.ContainsAny(part[2], "/?#") {
		// The @ may end a password, or be in the path or the query. Either side could be the secret.
		return urlText{scheme: part[1], host: redacted}
	}
	return urlText{scheme: part[1], host: part[3], path: part[4], hasUser: part[2] != "", hasQuery: part[5] != ""}
}

// withoutSecrets returns a URL as an error shows it.
func withoutSecrets(address string) string {
	u := splitURL(address)
	return u.scheme + u.host + RedactPath(u.path)
}

// redactURL returns a URL as a printed configuration shows it, with a mark for each part left out.
// Text that only looks like a URL, such as the name of an OIDC user, keeps its path.
func redactURL(address string, keepPath bool) string {
	u := splitURL(address)
	if u.hasUser {
		u.host = redacted + "@" + u.host
	}
	if !keepPath {
		u.path = RedactPath(u.path)
	}
	if u.hasQuery {
		u.path += "?" + redacted
	}
	return u.scheme + u.host + u.path
}
