package page

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const hostileName = `<img/src=x/onerror="document.title='taken'">`

// heartbeats returns a relay's request with a heartbeat of each node.
func heartbeats(texts map[string]string) []byte {
	var builder relay.Builder
	for node, text := range texts {
		e := entry.Self{}.Entry(entry.TypeHeartbeat, []byte(text), time.Now())
		builder.Add(&e, entry.Origin{NodeID: node, SpoolID: "0123456789abcdef", OwnID: "0123456789abcdef:heartbeat"})
	}
	frame := builder.Frame("", false)
	return relay.AppendEnd(frame.Append((&relay.Header{NodeID: "site-1", SpoolID: "fedcba9876543210"}).Append(nil)))
}

// visit loads a page of a server, and requires that it is the only thing that the browser loads.
func (b *browser) visit(url string) {
	b.t.Helper()
	b.events = nil
	b.call("Page.navigate", params{"url": url}, nil)
	for len(b.seen("Page.loadEventFired")) == 0 {
		b.next()
	}
	if requests, complaints := b.seen("Network.requestWillBeSent"), b.seen("Log.entryAdded"); len(requests) != 1 || complaints != nil {
		b.t.Errorf("the browser asked for %.300q, and logged %v", requests, complaints)
	}
}

// keepPicture saves the screen for a person to look at, if SCREENSHOTS names a directory.
func (b *browser) keepPicture(name string) {
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		var shot struct{ Data string }
		b.call("Page.captureScreenshot", params{}, &shot)
		picture, err := base64.StdEncoding.DecodeString(shot.Data)
		harness.Must(b.t, err)
		harness.Must(b.t, os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o600))
	}
}

func TestAHubsPageOfFiveThousandNodesPutsTheWorstFirstAndFitsAPhone(t *testing.T) {
	monitor := harness.FreeAddress(t)
	hub := harness.NewHub(t, "hub-1", nil, "tokens_file = 'nodes'\nrelays = ['site-1']\n", harness.Roomy, fmt.Sprintf("[monitor]\nlisten = %q", monitor))
	hub.Admit("site-1", "new-shop")
	hub.Up()
	texts := map[string]string{
		hostileName + "\u202e": `{"sources":[{"name":"</small><b>log","state":"failing"}]}`,
		"ship-12":              `{"pending":184200}`, "ship-7": `{"pending":950}`,
	}
	for len(texts) < 4998 {
		texts[fmt.Sprintf("edge-%04d", len(texts))] = "{}"
	}
	request, err := http.NewRequest(http.MethodPost, "http://"+hub.Address, bytes.NewReader(heartbeats(texts)))
	harness.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+harness.TokenOf("site-1"))
	response, err := http.DefaultClient.Do(request)
	harness.Must(t, err)
	harness.Must(t, response.Body.Close())

	host, _, _ := net.SplitHostPort(monitor)
	b, page := startBrowser(t, host), "http://"+monitor+"/fleet"
	for _, width := range []int{1200, 360} {
		b.call("Emulation.setDeviceMetricsOverride", params{"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 720}, nil)
		b.visit(page)
		b.keepPicture(fmt.Sprint("fleet-", width))
		if wide := value[int](b, "document.documentElement.scrollWidth"); wide > width {
			t.Errorf("on a screen of %d pixels the page takes %d", width, wide)
		}
	}
	wantInOrder(t, value[string](b, "document.body.innerText"), "2 of 5,000 nodes need attention.", "failing: </small><b>log", "first 200 of 5,000")
	if first, want := b.texts("td bdi")[:4], []string{hostileName + `\u202e`, "new-shop", "ship-12", "ship-7"}; !slices.Equal(first, want) {
		t.Errorf("the first nodes are %q, want %q", first, want)
	}
	for query, want := range map[string]int{"?all": 5000, "?state=behind": 2, "?node=EDGE-001": 10} {
		if b.visit(page + query); len(b.texts("td bdi")) != want {
			t.Errorf("%s shows %d nodes, want %d", query, len(b.texts("td bdi")), want)
		}
	}
	b.events = nil
	for len(b.seen("Page.loadEventFired")) == 0 {
		b.next() // until the page has refreshed itself
	}
}
