// Command bench measures whole processes against a receiver on loopback, and prints medians.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

var (
	binary    = flag.String("binary", "bin/auditfwd", "the forwarder's `path`")
	fluentBit = flag.String("fluent-bit", "", "the `path` of a Fluent Bit to compare with")
	recorded  = flag.String("apiserver-log", "", "the `path` of a real API server's log, as a second load")
	otherLogs = flag.String("logs", "", "further logs for relay-bytes, as `paths` with colons between")
	parent    = flag.String("dir", ".cache", "a `directory` on the disk to measure, with 10 GB free")
	count     = flag.Int("events", 500_000, "the `number` of events in a log")
	runs      = flag.Int("runs", 5, "the `number` of runs to take the median of")
	trickle   = flag.Duration("trickle", 5*time.Minute, "how long events trickle in")
	linkTime  = flag.Duration("link-time", 21*time.Minute, "the longest that a process runs over a link, and how long the 401s last")
	only      = flag.String("only", "", "run the benchmarks that match this `pattern`")
)

// workDir holds the logs, and a directory for each process.
var workDir string

func main() {
	flag.Parse()
	log.SetFlags(0)
	check(os.MkdirAll(*parent, 0o755))
	workDir = must(filepath.Abs(must(os.MkdirTemp(*parent, "bench-"))))
	defer os.RemoveAll(workDir)
	chosen := regexp.MustCompile(*only).MatchString
	for _, b := range []struct {
		name string
		run  func()
	}{
		{"throughput", throughput}, {"density", density}, {"variants", variants}, {"sealed", sealed}, {"webhook", webhook},
		{"backlog", backlog}, {"stores", stores}, {"startup", startup}, {"quiet", quiet}, {"flash", flash}, {"huge", huge},
		{"matches", matches}, {"fleet-tenth", fleetOf(1000)}, {"fleet-whole", fleetOf(10_000)},
		{"relay-bytes", relayBytes}, {"relay-trickle", relayTrickle}, {"relay-share", relayShare}, {"relay-cpu", relayCPU},
		{"relay-hub", hubSpeed}, {"relay-fleet", hubFleet},
	} {
		if chosen(b.name) {
			fmt.Printf("\n== %s\n", b.name)
			b.run()
		}
	}
	links(chosen)
}

// check panics, so that the deferred calls stop processes and remove files.
func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// await polls for at most ten minutes.
func await(what string, holds func() bool) {
	for start := time.Now(); !holds(); time.Sleep(time.Millisecond + min(time.Since(start)/50, 50*time.Millisecond)) {
		if time.Since(start) > 10*time.Minute {
			log.Panic("gave up waiting for ", what)
		}
	}
}

// sample is what one run took.
type sample struct {
	events             int
	seconds, cpu, peak float64 // the last in MiB
	// written is the bytes that went to the disk, and sent those of the bodies. Only endToEnd takes them.
	written, sent float64
}

func (s sample) rate() float64 { return float64(s.events) / s.seconds }

func (s sample) print(name string) {
	fmt.Printf("%-28s %7.2f s %8.0f events/s %7.2f CPU-s %6.1f µs CPU/event %6.1f MiB peak",
		name, s.seconds, s.rate(), s.cpu, 1e6*s.cpu/float64(s.events), s.peak)
	if s.sent > 0 {
		fmt.Printf(" %5.0f B written/event %4.0f B sent/event", s.written/float64(s.events), s.sent/float64(s.events))
	}
	fmt.Println()
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func medians(samples []sample) sample {
	var seconds, cpu, peak, written, sent []float64
	for _, s := range samples {
		seconds, cpu, peak = append(seconds, s.seconds), append(cpu, s.cpu), append(peak, s.peak)
		written, sent = append(written, s.written), append(sent, s.sent)
	}
	return sample{samples[0].events, median(seconds), median(cpu), median(peak), median(written), median(sent)}
}

// repeat runs the jobs in turn, again and again, and returns the medians of each.
func repeat(times int, jobs ...func() sample) (results []sample) {
	samples := make([][]sample, len(jobs))
	for range times {
		for i, job := range jobs {
			samples[i] = append(samples[i], job())
		}
	}
	for _, s := range samples {
		results = append(results, medians(s))
	}
	return results
}
