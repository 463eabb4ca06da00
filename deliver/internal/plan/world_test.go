package plan

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// event is an entry of the modelled spool, and what has become of it.
type event struct {
	size                     int
	filtered, urgent, poison bool
	// relayed is another node's, and noted a filtered one that the batch has to name.
	relayed, noted bool
	at             time.Time

	// These count the copies that the destination has, and the notices of it that it has or that are kept as rejected.
	inTurn, ahead, declared int
	// confirmedLost means that a notice of its eviction said that the destination certainly lacks it.
	confirmedLost, rejected bool
}

// link is how the destination and the way to it behave.
type link struct {
	// away fails at no cost. status is an answer to everything.
	away   bool
	status *wire.Failure
	// A request above limit bytes gets tooLarge, or is cut if that is nil. Any request is cut with the chance flaky.
	limit    int
	tooLarge *wire.Failure
	flaky    float64
	// With rhythm set, only every so many-th request gets through. With cutAfter set, one that takes longer is cut.
	rhythm   int
	cutAfter time.Duration
	// itemises gives a verdict on each entry, and stops takes the entries before the first one that it refuses.
	itemises, stops bool
	refusesNotices  bool
}

var (
	errCut       = errors.New("cut")
	unavailable  = &wire.Failure{Verdict: wire.Unavailable, Err: errors.New("503")}
	busy         = &wire.Failure{Verdict: wire.Unavailable, RetryAfter: time.Second, Err: errors.New("429")}
	refused      = &wire.Failure{Verdict: wire.Refused, Err: errors.New("400")}
	tooLarge     = &wire.Failure{Verdict: wire.TooLarge, Err: errors.New("413")}
	workingLink  = link{limit: math.MaxInt}
	startOfWorld = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
)

const (
	// These are the modelled bytes of a request beside its body, and of a new connection.
	headerBytes, handshakeBytes = 500, 3500
	compression                 = 10
	roundTrip                   = 600 * time.Millisecond
	linkRate                    = 32_000
)

// flight is an attempt under way, with the answer that it will get.
type flight struct {
	*Attempt
	ends    time.Time
	outcome Outcome
}

// world is the spool, the disk, the clock and the destination around one plan. It does what the worker does.
type world struct {
	fatalf   func(format string, args ...any)
	random   *rand.Rand
	settings Settings
	plan     *Plan
	now      time.Time
	link     link
	// hasRefusedAll means that any entry may have been refused.
	hasRefusedAll bool

	events  []event // by sequence number, from 1
	first   uint64
	disk    []byte
	flights []flight
	runs    int

	// sent has every attempt, bytes each day's traffic, and bodies what came under each plain name.
	sent    []*Attempt
	bytes   map[time.Time]int64
	bodies  map[string]string
	notices map[string]bool
}

// doubling is the schedule of retries, with the world's own random numbers.
type doubling struct {
	random        *rand.Rand
	mean, longest time.Duration
}

func (d *doubling) Next(retryAfter time.Duration) time.Duration {
	d.mean = min(max(2*d.mean, 200*time.Millisecond), d.longest*2/3)
	return retryAfter + d.mean/2 + time.Duration(d.random.Int64N(int64(d.mean)))
}

func (d *doubling) Reset() { d.mean = 0 }

func newWorld(fatalf func(string, ...any), seed uint64, change func(*Settings)) *world {
	w := &world{
		fatalf: fatalf, random: rand.New(rand.NewPCG(seed, 0)), now: startOfWorld, link: workingLink, events: make([]event, 1), first: 1,
		bytes: map[time.Time]int64{}, bodies: map[string]string{}, notices: map[string]bool{},
	}
	w.settings = Settings{
		Name: "siem", BatchSize: 500, MaxBatchBytes: 4 << 20, MaxInFlight: 1, ReportInterval: 15 * time.Second, HeartbeatInterval: time.Minute,
		Sources:  func() []health.Source { return nil },
		StreamOf: func(uint64) spool.Stream { return spool.Stream{ID: "sp00l", End: math.MaxUint64} },
	}
	change(&w.settings)
	w.save(cursor.Cursor{Progress: progress.Save(progress.State{Names: progress.Names{Place: "place"}})})
	w.start()
	return w
}

func (w *world) save(c cursor.Cursor) {
	var err error
	if w.disk, err = json.Marshal(c); err != nil {
		w.fatalf("%v", err)
	}
}

func (w *world) checkpoint() {
	if c, changed := w.plan.Checkpoint(); changed {
		w.save(c)
	}
}

// start begins a run from what the disk has. Called by itself, it is a crash.
func (w *world) start() {
	var c cursor.Cursor
	if err := json.Unmarshal(w.disk, &c); err != nil {
		w.fatalf("%v", err)
	}
	w.runs++
	w.flights = nil
	w.settings.Self = entry.Self{RunID: fmt.Sprint("run", w.runs)}
	w.settings.Waits = &doubling{random: w.random, longest: w.settings.ReportInterval}
	w.plan = New(w.now, w.settings, c, w.info())
}

// stop ends a run in good order.
func (w *world) stop() {
	for _, f := range w.flights {
		w.answer(f.Attempt, Outcome{Err: errCut, Interrupted: true})
	}
	w.save(w.plan.Cursor())
}

func (w *world) info() spool.Info { return spool.Info{First: w.first, Next: uint64(len(w.events))} }

func (w *world) append(count int, e event) {
	e.at = w.now
	w.events = append(w.events, slices.Repeat([]event{e}, count)...)
}

func (w *world) isDrained() bool { return w.plan.Cursor().Seq+1 == uint64(len(w.events)) }

// run goes on for so long, or until done reports true.
func (w *world) run(d time.Duration, done func() bool) {
	end := w.now.Add(d)
	for instant := 0; w.now.Before(end) && !done(); instant++ {
		if instant > 100_000 {
			w.fatalf("the plan takes steps, and no time passes: %+v", w.plan.Next(w.now, w.info()))
		}
		before := w.now
		if w.step(end); w.now.After(before) {
			instant = 0
		}
	}
}

func never() bool { return false }

func (w *world) step(end time.Time) (stopped bool) {
	step := w.plan.Next(w.now, w.info())
	switch {
	case step.Stop:
		return true
	case step.Read != nil:
		found := w.read(*step.Read)
		if a := w.plan.Found(w.now, *step.Read, found); a != nil {
			w.launch(a)
		}
		return false
	case step.Send != nil:
		w.launch(step.Send)
		return false
	case w.plan.SavesNow():
		w.checkpoint()
	}
	until := earlier(step.Until, end)
	if len(w.flights) > 0 && !w.flights[0].ends.After(until) {
		f := w.flights[0]
		w.flights, w.now = w.flights[1:], f.ends
		w.answer(f.Attempt, f.outcome)
	} else if until.After(w.now) {
		w.now = until
	}
	return false
}

func (w *world) read(r Read) Found {
	if r.From < w.first {
		last := min(w.first-1, r.GapUpTo)
		return Found{Last: last, Closed: true, Losses: []entry.Loss{{Reason: entry.Evicted, FirstSeq: r.From, LastSeq: last, Count: new(last - r.From + 1)}}}
	}
	f := Found{Last: r.From - 1}
	for seq := r.From; seq < uint64(len(w.events)) && !f.Closed; seq++ {
		e := w.events[seq]
		switch {
		case e.filtered || r.Kind == Urgent && !e.urgent:
			f.Filtered++
			f.Note = f.Note || e.noted && r.Kind == Entries
		case len(f.Items) > 0 && f.Size+e.size > r.MaxBytes:
			f.Closed = true
			return f
		default:
			f.Items, f.Size = append(f.Items, Item{seq, f.Filtered, e.relayed}), f.Size+e.size
			f.Start = w.events[f.Items[0].Seq].at
		}
		f.Last, f.Oldest, f.End = seq, w.events[r.From].at, e.at
		f.Closed = seq == r.UpTo || len(f.Items) > 0 && (len(f.Items) >= r.MaxCount || f.Size >= r.MaxBytes)
	}
	return f
}

func (w *world) launch(a *Attempt) {
	for _, item := range a.Items {
		a.Size += max(w.events[item.Seq].size, noticeSize/2) // a loss has the number 0
	}
	a.Wire = a.Size/compression + 1
	if err := w.plan.Launch(w.now, a); errors.Is(err, ErrNotNow) {
		return
	} else if err != nil {
		w.answer(a, Outcome{Err: err})
		return
	}
	w.checkName(a)
	w.checkpoint()
	w.sent = append(w.sent, a)
	f := flight{Attempt: a, outcome: Outcome{Err: w.receive(a), Costly: !w.link.away}}
	f.outcome.Cut = errors.Is(f.outcome.Err, errCut)
	f.outcome.Took = w.duration(a) + time.Duration(w.random.Int64N(int64(roundTrip/4)))
	f.ends = w.now.Add(f.outcome.Took)
	if f.outcome.Costly {
		cost := int64(a.Wire + headerBytes)
		if a.Reconnect {
			cost += handshakeBytes
		}
		cost = min(cost, a.Allowance)
		w.bytes[w.now.Truncate(progress.Day)] += cost
		w.plan.Count(w.now, cost)
		w.checkpoint()
	}
	w.flights = append(w.flights, f)
	slices.SortStableFunc(w.flights, func(a, b flight) int { return a.ends.Compare(b.ends) })
}

// duration is how long a takes on a link that it shares with the attempts under way.
func (w *world) duration(a *Attempt) time.Duration {
	return roundTrip + time.Duration(a.Wire*(1+len(w.flights)))*time.Second/linkRate
}

func (w *world) lastAttempts() (text string) {
	for _, a := range w.sent[max(0, len(w.sent)-30):] {
		text += fmt.Sprintf("kind %d, entries %d to %d, %d bytes\n", a.Kind, a.From, a.Last, a.Size)
	}
	return text
}

// checkName fails if a plain name has had other bytes.
func (w *world) checkName(a *Attempt) {
	if a.Kind > Probe {
		return
	}
	b := &wire.Batch{First: a.Covered + 1, Last: a.Last, Tag: fmt.Sprint(w.plan.cursor.Replays)}
	if a.Notice != nil {
		b.Tag += fmt.Sprint(a.Notice.Losses[0].Reason, a.Notice.Told)
	}
	body, _ := json.Marshal([]any{a.Items, a.Notice, a.Heartbeat, a.Best})
	if !w.plan.Claim(a, b, sha256.Sum256(body)) {
		return
	}
	if before, used := w.bodies[b.Key()]; used && before != string(body) {
		w.fatalf("%s names %s and %s", b.Key(), before, body)
	}
	w.bodies[b.Key()] = string(body)
}

// receive is the destination. It takes what it will, and returns the answer.
func (w *world) receive(a *Attempt) error {
	l, isCut := w.link, w.random.Float64() < w.link.flaky
	switch {
	case l.away:
		return unavailable
	case l.rhythm > 0 && len(w.sent)%l.rhythm != 0:
		return unavailable
	case l.cutAfter > 0 && w.duration(a) > l.cutAfter:
		return errCut
	case l.status != nil:
		return l.status
	case a.Size > l.limit && l.tooLarge != nil:
		return l.tooLarge
	case a.Size > l.limit, isCut && w.random.IntN(2) == 0:
		return errCut
	case a.Kind == Notice && l.refusesNotices:
		return refused
	}
	err := w.store(a)
	if isCut {
		return errCut // the answer is lost
	}
	return err
}

func (w *world) store(a *Attempt) error {
	if a.Kind == Notice {
		w.takeLosses(a)
		return nil
	}
	bad := slices.IndexFunc(a.Items, func(item Item) bool { return w.events[item.Seq].poison })
	if bad >= 0 && !w.link.itemises && !w.link.stops {
		return refused
	}
	partial := &wire.Partial{Err: refused}
	for i, item := range a.Items {
		e := &w.events[item.Seq]
		partial.Entries = append(partial.Entries, nil)
		switch {
		case e.poison && w.link.stops:
			return &wire.Failure{Verdict: wire.Refused, Accepted: i, Err: refused}
		case e.poison:
			partial.Entries[i] = refused
		case a.Kind == Urgent:
			e.ahead++
		default:
			e.inTurn++
		}
	}
	if bad >= 0 {
		return partial
	}
	return nil
}

// takeLosses counts each notice once, however often it comes.
func (w *world) takeLosses(a *Attempt) {
	for _, loss := range a.Notice.Losses[a.Notice.Told:][:len(a.Items)] {
		id := fmt.Sprint(loss.Reason, loss.FirstSeq, loss.LastSeq, a.Start, w.plan.cursor.Replays)
		for seq := loss.FirstSeq; seq <= loss.LastSeq && !w.notices[id]; seq++ {
			e := &w.events[seq]
			e.declared++
			if loss.Reason != entry.Evicted || seq < loss.FirstSeq+loss.Unconfirmed {
				continue
			}
			if e.confirmedLost {
				w.fatalf("entry %d is counted as lost twice", seq)
			}
			e.confirmedLost = true
		}
		w.notices[id] = true
	}
}

func (w *world) answer(a *Attempt, o Outcome) {
	rejection := w.plan.Answer(w.now, a, o)
	switch {
	case rejection == nil:
	case a.Kind == Notice:
		w.takeLosses(a)
		w.plan.Rejected(w.now, a, len(a.Items), nil)
	case a.Items[0].Seq >= w.first:
		var losses []entry.Loss
		partial, isPartial := errors.AsType[*wire.Partial](rejection)
		for i, item := range a.Items {
			if !isPartial || partial.Entries[i] != nil {
				w.events[item.Seq].rejected = true
				losses = append(losses, entry.Loss{Reason: entry.Rejected, FirstSeq: item.Seq, LastSeq: item.Seq, Count: new(uint64(1))})
			}
		}
		w.plan.Rejected(w.now, a, len(losses), losses)
	}
}
