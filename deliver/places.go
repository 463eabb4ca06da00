package deliver

import (
	"cmp"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/naming"
	"github.com/auditfwd/auditfwd/internal/progress"
)

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// anywhere is the place of a destination whose address may change at any time. It owns no plain name.
const anywhere = "*"

// assignNames gives each place's plain names to the first destination that sends there, and takes them from all other cursors.
func (ws *Workers) assignNames(cursors map[string]cursor.Cursor) {
	owned := map[string]string{}
	for _, d := range ws.destinations {
		if place := ws.places[d.Name]; d.Named && place != anywhere && !slices.Contains(slices.Collect(maps.Values(owned)), place) {
			owned[d.Name] = place
		}
	}
	for name, c := range cursors {
		state := progress.Of(c.Progress)
		saved := state.Names
		state.Names = progress.Names{}
		if place, owns := owned[name]; owns {
			var err error
			if state.Names, err = naming.Own(ws.env.Spool, place, saved); err != nil {
				ws.env.Logger.Warn("the spool cannot record which idempotency keys were used; delivery continues, with a digest added to each key", "error", err)
			}
		}
		c.Progress = progress.Save(state)
		cursors[name] = c
	}
}

// placeOf says where the names of d's batches could meet another destination's. It is empty for a
// type that sends no names. A store has many addresses, so a bucket's endpoint does not count.
func placeOf(d config.Destination) string {
	if d.Type == config.S3 {
		return path.Join("s3", d.Bucket, d.Prefix)
	}
	if d.Type == config.Relay {
		return ""
	}
	if d.URLFile != "" {
		return anywhere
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
