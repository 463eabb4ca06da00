package main

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/link"
)

const (
	backlogEvents = 30_000
	day           = 24 * time.Hour
	// stagger keeps processes from reading their logs at the same time, which is most of their work.
	stagger = 3 * time.Second
)

var (
	slowLink    = link.Settings{Rate: 256 * link.Kbit, RoundTrip: 600 * time.Millisecond}
	slowestLink = link.Settings{Rate: 64 * link.Kbit, RoundTrip: 600 * time.Millisecond}
	longLink    = link.Settings{Rate: 2 * link.Mbit, RoundTrip: 700 * time.Millisecond}
)

// linkRow is one figure, for each of some senders.
type linkRow struct {
	name, title string
	senders     []sender
	measure     func(sender) string
}

// linkRows start in this order: the longest first, and last those that a busy processor would disturb.
var linkRows = []linkRow{
	{
		"link-refused", "a day of 401s with a backlog, over TLS (Fluent Bit drops what gets a 401, and is not compared)",
		[]sender{defaultSender}, refusedDay,
	},
	{
		"link-cut-256k", "256 kbit/s, 600 ms, cut every 3 s",
		[]sender{defaultSender, fluentBitSender}, cutLink(slowLink, 3*time.Second, backlogEvents/3),
	},
	{
		"link-cut-64k", "64 kbit/s, 600 ms, cut every 10 s",
		[]sender{defaultSender, fluentBitSender}, cutLink(slowestLink, 10*time.Second, backlogEvents/6),
	},
	{
		"link-idle", "an idle day over TLS (Fluent Bit has no heartbeat, and is not compared)",
		[]sender{defaultSender}, idleDay,
	},
	{
		"link-gzip", "gzip at 256 kbit/s, 600 ms",
		[]sender{defaultSender, fluentBitSender}, gzipRatio,
	},
	{
		"link-urgent", fmt.Sprintf("a new event's wait behind %d others, at 256 kbit/s, 600 ms", backlogEvents),
		[]sender{defaultSender, fluentBitSender, urgentSender}, waitBehindBacklog,
	},
	{
		"link-share", "the share of 2 Mbit/s, 700 ms away, that a backlog uses",
		[]sender{defaultSender, fluentBitSender, parallelSender}, shareOfLink,
	},
}

// links runs the chosen rows side by side, each sender on a link of its own, and prints each row as it ends.
func links(chosen func(name string) bool) {
	rows := slices.DeleteFunc(slices.Clone(linkRows), func(row linkRow) bool { return !chosen(row.name) })
	if len(rows) == 0 {
		return
	}
	input := "a real API server's log"
	if *recorded == "" {
		input = "generated events, as there is no -apiserver-log"
	}
	fmt.Printf("\n== links: %s, to an http destination, for at most %s; bytes are TCP's payload, both ways\n", input, *linkTime)
	var all sync.WaitGroup
	for _, row := range rows {
		lines := make([]string, len(row.senders))
		var senders sync.WaitGroup
		for i, s := range row.senders {
			if obstacle := s.obstacle(); obstacle != "" {
				lines[i] = fmt.Sprintf("%-22s left out, as %s", s.name, obstacle)
				continue
			}
			senders.Go(func() { lines[i] = fmt.Sprintf("%-22s %s", s.name, row.measure(s)) })
			time.Sleep(stagger)
		}
		all.Go(func() {
			senders.Wait()
			fmt.Printf("\n== %s: %s\n%s\n", row.name, row.title, strings.Join(lines, "\n"))
		})
	}
	all.Wait()
}

// drainOver sends a backlog until all of it has arrived, or -link-time is over. It returns the time from
// the first connection, and the link's counts at the end.
func drainOver(r *remote, s sender, count int) (took time.Duration, counts link.Counts) {
	n := s.start(newBacklogLoad(count), r)
	defer n.remove()
	n.runUntil(func() bool { return r.link.Counts().Connections > 0 })
	began := time.Now()
	n.runUntil(func() bool { return r.delivered() >= count })
	return time.Since(began), r.link.Counts()
}

func cutLink(settings link.Settings, every time.Duration, count int) func(sender) string {
	settings.CutEvery = every
	return func(s sender) string {
		r := newPlainRemote(settings)
		defer r.Close()
		took, counts := drainOver(r, s, count)
		delivered := r.delivered()
		result := fmt.Sprintf("%d of %d events in %.0f s, for %d bytes and %d connections", delivered, count, took.Seconds(), counts.Bytes(), counts.Connections)
		if delivered > 0 {
			result += fmt.Sprintf(": %d bytes an event", counts.Bytes()/int64(delivered))
		}
		return result
	}
}

func shareOfLink(s sender) string {
	r := newPlainRemote(longLink)
	defer r.Close()
	took, counts := drainOver(r, s, backlogEvents)
	share := 100 * float64(counts.Up) / float64(longLink.Rate.BytesIn(took))
	return fmt.Sprintf("%.0f%%: %d of %d events in %.1f s from the first connection, for %d bytes sent", share, r.delivered(), backlogEvents, took.Seconds(), counts.Up)
}

func gzipRatio(s sender) string {
	r := newPlainRemote(slowLink)
	defer r.Close()
	drainOver(r, s, backlogEvents/3)
	var sent int
	var reference bytes.Buffer
	for _, q := range r.requestsSince(time.Time{}) {
		if q.gzipped == nil {
			continue
		}
		sent += len(q.gzipped)
		writer := gzip.NewWriter(&reference) // the default level is 6
		must(io.Copy(writer, must(gzip.NewReader(bytes.NewReader(q.gzipped)))))
		check(writer.Close())
	}
	if sent == 0 {
		return "nothing gzipped arrived"
	}
	return fmt.Sprintf("%.2f× the standard library's level 6: %d bytes of bodies for %d events, or %d an event",
		float64(sent)/float64(reference.Len()), sent, r.delivered(), sent/r.delivered())
}

const probeUser = "urgent-probe"

// waitBehindBacklog times a few events from their line in the log to their arrival. They are apart by
// no multiple of a batch's time, since the wait depends on how much of a batch is still to be sent.
func waitBehindBacklog(s sender) string {
	const probes, firstAfter, apart = 5, 5 * time.Second, 3700 * time.Millisecond
	r := newPlainRemote(slowLink)
	defer r.Close()
	l := newBacklogLoad(backlogEvents)
	n := s.start(l, r)
	defer n.remove()
	file := must(os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND, 0))
	defer file.Close()
	var written [probes]time.Time
	for i := range probes {
		n.runFor(firstAfter + time.Duration(i)*apart)
		written[i] = time.Now()
		must(file.Write(bytes.Replace(events.Short(nil, i), []byte(`"ana"`), []byte(`"`+probeUser+`"`), 1)))
	}
	var waits []float64
	var ahead int
	for i := range probes {
		var a arrival
		arrived := n.runUntil(func() (arrived bool) {
			a, arrived = r.arrivalOf(fmt.Sprintf("id-%d ResponseComplete", i))
			return arrived
		})
		if !arrived {
			return fmt.Sprintf("event %d of %d had not arrived after %.0f s", i+1, probes, time.Since(written[i]).Seconds())
		}
		waits = append(waits, a.at.Sub(written[i]).Seconds())
		if a.ahead {
			ahead++
		}
	}
	return fmt.Sprintf("%.1f s, and at worst %.1f s, of %d events; %d were marked ahead", median(waits), slices.Max(waits), probes, ahead)
}

// steadyRate is in bytes a second, from the first of some requests to the last. Whole intervals are
// taken since a fixed period would hold one request more or less by chance.
func steadyRate(requests []request) (rate float64, method string) {
	first, last := requests[0], requests[len(requests)-1]
	carried, seconds := last.carried-first.carried, last.at.Sub(first.at).Seconds()
	return float64(carried) / seconds, fmt.Sprintf("%d bytes in the %.0f s from one request to the last of %d more", carried, seconds, len(requests)-1)
}

func refusedDay(s sender) string {
	// The waits stretch after ten minutes. A shorter run only checks the benchmark.
	early := min(10*time.Minute, *linkTime/2)
	r := newSecureRemote(longLink, http.StatusUnauthorized)
	defer r.Close()
	n := s.start(newBacklogLoad(backlogEvents), r)
	defer n.remove()
	n.runFor(early)
	earlyBytes := r.link.Counts().Bytes()
	n.runFor(*linkTime)
	later := r.requestsSince(n.started.Add(early))
	if len(later) < 2 {
		return fmt.Sprintf("%d bytes in the first %s, and too few requests since for a rate: raise -link-time", earlyBytes, early)
	}
	rate, method := steadyRate(later)
	megabytesAt := func(rate float64) float64 { return (float64(earlyBytes) + rate*(day-early).Seconds()) / 1e6 }
	// While the waits are still growing, the later rate is above that of the rest of the day.
	lastRate, _ := steadyRate(later[len(later)-2:])
	return fmt.Sprintf("%.2f MB: %d bytes in the first %s as measured, and the rest of the day at the later rate (%s); %.2f MB at that of the last wait alone",
		megabytesAt(rate), earlyBytes, early, method, megabytesAt(lastRate))
}

func idleDay(s sender) string {
	// START and the first heartbeat are left out, with the handshake that a day has only once.
	const startUp, heartbeats = 2, 4
	r := newSecureRemote(longLink, http.StatusOK)
	defer r.Close()
	n := s.start(newBacklogLoad(0), r)
	defer n.remove()
	n.runUntil(func() bool { return len(r.requestsSince(n.started)) >= startUp+heartbeats })
	requests := r.requestsSince(n.started)
	if len(requests) <= startUp {
		return "too few heartbeats for a rate: raise -link-time"
	}
	rate, method := steadyRate(requests[startUp-1:])
	return fmt.Sprintf("%.2f MB: a day at the rate after the first heartbeat (%s); %d connections in all", rate*day.Seconds()/1e6, method, r.link.Counts().Connections)
}
