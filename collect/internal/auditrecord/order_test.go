package auditrecord

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func message(serial int, typ, text string) string {
	return rec(serial, typ, "pid=7 uid=1000 auid=1000 msg='"+text+"'")
}

func closedCall(serial int) []string {
	return []string{call(serial, 44, "success=yes"), rec(serial, "PROCTITLE", "proctitle=61")}
}

func TestAMessageKeepsTheCallThatSentItAndItsPlace(t *testing.T) {
	login, lone := append([]string{message(1, "USER_LOGIN", "res=failed")}, closedCall(1)...), []string{message(2, "USER_END", "res=success")}
	other := closedCall(3)
	got := assemble(slices.Concat(login[:1], lone, other, login[1:], []string{"junk"})...)
	if wantEvents(t, got, login, lone, other, []string{"junk"}); got[0].Action != "USER_LOGIN" || got[0].Result != "failure" {
		t.Errorf("the call that carried a failed login made it %+v", got[0])
	}
}

func TestAMessageWaitsOnlyAMomentOrAFewEvents(t *testing.T) {
	var out collected
	a, now := NewAssembler(Options{MaxSize: 1 << 20, Linger: time.Millisecond}), time.Now()
	a.Add([]byte(message(1, "USER_LOGIN", "")), &out)
	if a.Expire(now, &out); len(out) != 0 || !a.HandedOverUntil(now).Equal(time.UnixMilli(1700000000123)) {
		t.Fatalf("it did not wait, or does not say since when: %+v", out)
	}
	if a.Expire(now.Add(time.Millisecond), &out); len(out) != 1 || a.Waiting() {
		t.Fatalf("after its moment: %+v", out)
	}
	for serial := range 1000 {
		a.Add([]byte(message(2+serial, "USER_LOGIN", "")), &out)
	}
	if waiting := 1001 - len(out); waiting > maxLingered+1 {
		t.Errorf("%d still wait", waiting)
	}
}

func TestRecordsLastFirstGiveTheSameEntries(t *testing.T) {
	var backwards []string
	want := assemble(fixture(t)...)
	for _, e := range want {
		records := strings.Split(e.raw, "\n")
		slices.Reverse(records)
		backwards = append(backwards, records...)
	}
	got := assemble(backwards...)
	for i := range got {
		records := strings.Split(got[i].raw, "\n")
		slices.Reverse(records)
		if got[i].raw = strings.Join(records, "\n"); !slices.Contains(want, got[i]) {
			t.Errorf("got %.900v", got[i])
		}
	}
	if len(got) != len(want) {
		t.Errorf("%d entries, want %d", len(got), len(want))
	}
}

func TestTheFirstReleasesStateResumes(t *testing.T) {
	var out collected
	records, a := closedCall(1), newAssembler(1<<20)
	if err := a.Restore(fmt.Appendf(nil, `[{"text":%q}]`, base64.StdEncoding.EncodeToString([]byte(records[0])))); err != nil {
		t.Fatal(err)
	}
	a.Add([]byte(records[1]), &out)
	wantEvents(t, out, records)
}

func TestDamagedStateIsRefused(t *testing.T) {
	a := newAssembler(1 << 20)
	a.Add([]byte(call(1, 2, "")), new(collected))
	whole := a.State()
	for _, state := range [][]byte{whole[:len(whole)-1], []byte("junk"), []byte("["), stateEncoder().EncodeAll([]byte("junk"), nil)} {
		if a.Restore(state) == nil {
			t.Errorf("%q was taken", state)
		}
	}
}

func TestTheStateOfAHugeCommandLineIsNoLargerThanItsArguments(t *testing.T) {
	const size, piece = 2 << 20, 3750
	random := rand.NewChaCha8([32]byte{})
	for name, c := range map[string]struct {
		fill func([]byte)
		most int
	}{
		"random":   {func(b []byte) { _, _ = random.Read(b) }, size * 11 / 10},
		"repeated": {func([]byte) {}, size / 50},
	} {
		var out collected
		a, records := newAssembler(16<<20), []string{call(1, 59, "")}
		for i, argument := 0, make([]byte, piece); i < size/piece; i++ {
			c.fill(argument)
			records = append(records, rec(1, "EXECVE", fmt.Sprintf("a%d=%X", i, argument)))
		}
		for _, record := range records {
			a.Add([]byte(record), &out)
		}
		state := a.State()
		if t.Logf("%s: %d bytes", name, len(state)); len(state) > c.most || a.Restore(state) != nil {
			t.Errorf("%s: the state has %d bytes, or cannot be read", name, len(state))
		}
		if a.Flush(&out); len(out) != 1 || out[0].raw != strings.Join(records, "\n") {
			t.Errorf("%s: the event changed", name)
		}
	}
}

func TestTwoHostsRecordsStayApartThroughARestart(t *testing.T) {
	var out collected
	records, hosts := closedCall(1), []string{"web1", "a \"b\"\n"}
	before, after := newAssembler(1<<20), newAssembler(1<<20)
	for _, host := range hosts {
		before.AddFrom(host, []byte(records[0]), &out)
	}
	if err := after.Restore(before.State()); err != nil {
		t.Fatal(err)
	}
	for _, host := range hosts {
		after.AddFrom(host, []byte(records[1]), &out)
	}
	after.Flush(&out)
	wantEvents(t, out, records, records)
}
