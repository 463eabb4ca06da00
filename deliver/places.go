package deliver

import (
	"cmp"
	"net/url"
	"path"
	"strings"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/naming"
)

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// placeOf says where the names of d's batches could meet another destination's. It is empty for a
// type that sends no names. A store has many addresses, so a bucket's endpoint does not count.
func placeOf(d config.Destination) string {
	if d.Type == config.S3 {
		return path.Join("s3", d.Bucket, d.Prefix)
	}
	if d.URLFile != "" {
		return naming.Anywhere
	}
	return serverOf(d.URL)
}

// serverOf is the place of an HTTP URL: a server may hold one set of keys for all its paths.
func serverOf(address string) string {
	u, err := url.Parse(address)
	if err != nil || defaultPorts[u.Scheme] == "" {
		return ""
	}
	return strings.ToLower(u.Hostname()) + ":" + cmp.Or(u.Port(), defaultPorts[u.Scheme])
}
