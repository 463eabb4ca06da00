package app

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/auditfwd/auditfwd/collect/internal/listen"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// defaultSource is the source of an entry that names none, and of every unparsed one.
	defaultSource = "app"
	maxLabelBytes = 256
)

var (
	// sourceName leaves no room for look-alike letters or padding.
	sourceName = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9._/-]{0,62}[A-Za-z0-9])?$`)

	reservedSources = []string{entry.SourceAuditd, entry.SourceK8s, entry.SourceSelf}
	// reservedTypes are those that a reader may act on without looking at the source.
	reservedTypes = []string{entry.TypeLost, entry.TypeSeal}
	outcomes      = []entry.Outcome{entry.Success, entry.Denied, entry.Failure, entry.Unknown}
)

// claim is what a sender says happened. Other members stay in raw.
type claim struct {
	Timestamp time.Time       `json:"timestamp"`
	Source    string          `json:"source"`
	EventType string          `json:"event_type"`
	Action    string          `json:"action"`
	Subject   json.RawMessage `json:"subject"`
	Object    json.RawMessage `json:"object"`
	Outcome   entry.Outcome   `json:"outcome"`
	Result    entry.Outcome   `json:"result"`
	Basis     string          `json:"basis"`
	Detail    json.RawMessage `json:"detail"`
}

// origin is what the forwarder itself knows of a post.
type origin struct {
	listen.Sender
	hostname string
	now      time.Time
}

// entry returns the entry for one item: an UNPARSED one, with the cause in its detail, if need be.
func (o *origin) entry(text []byte) entry.Entry {
	e, err := o.parse(text)
	if err != nil {
		e = entry.Unparsed(defaultSource, o.hostname, text, o.now)
		e.Subject, e.Detail = o.subject(object{}), o.detail(object{"error": err.Error()})
	}
	return e
}

func (o *origin) parse(text []byte) (entry.Entry, error) {
	c, err := readClaim(text)
	if err != nil {
		return entry.Entry{}, err
	}
	who, subjectErr := decodeMember("subject", c.Subject)
	what, objectErr := decodeMember("object", c.Object)
	context, detailErr := decodeMember("detail", c.Detail)
	if err := cmp.Or(subjectErr, objectErr, detailErr); err != nil {
		return entry.Entry{}, err
	}

	subject, detail := object{}, object{}
	switch who := who.(type) {
	case object:
		subject = who
	case string:
		subject["username"] = who
	}
	if what == nil {
		what = ""
	}
	if c.Basis != "" {
		detail["basis"] = c.Basis
	}
	if context != nil {
		detail["context"] = context
	}
	e := entry.Entry{
		Labels: entry.Labels{
			Source: c.Source, EventType: c.EventType, Action: c.Action,
			Result: entry.ResultFailure, Outcome: c.Outcome, Hostname: o.hostname,
		},
		Timestamp: o.now.UTC(), ObservedAt: o.now,
		Subject: o.subject(subject), Object: appendValue(nil, what), Detail: o.detail(detail), Raw: text,
	}
	if c.Outcome == entry.Success {
		e.Result = entry.ResultSuccess
	}
	if !c.Timestamp.IsZero() {
		e.Timestamp = entry.ClampTime(c.Timestamp)
	}
	return e, nil
}

// readClaim returns a valid claim with its defaults filled in.
func readClaim(text []byte) (c claim, _ error) {
	if !startsObject(text) {
		return c, errors.New("an entry must be a JSON object")
	}
	if err := json.Unmarshal(text, &c); err != nil {
		if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return c, fmt.Errorf("%s must be a string", mistyped.Field)
		}
		if _, ok := errors.AsType[*json.SyntaxError](err); ok {
			return c, fmt.Errorf("invalid JSON: %w", err)
		}
		return c, errors.New(`timestamp must be in RFC 3339, as in "2026-01-02T03:04:05Z"`)
	}
	c.Source = cmp.Or(c.Source, defaultSource)
	c.Action, c.EventType = cmp.Or(c.Action, c.EventType), cmp.Or(c.EventType, c.Action)
	c.Outcome = cmp.Or(c.Outcome, c.Result, entry.Unknown)
	switch {
	case !sourceName.MatchString(c.Source):
		return c, errors.New("source must be at most 64 ASCII letters and digits, with . _ / or - between them")
	case isAmong(c.Source, reservedSources):
		return c, fmt.Errorf("the source %s is the forwarder's to assign: use the application's name", c.Source)
	case c.Action == "":
		return c, errors.New("action is required")
	case !isLabel(c.Action) || !isLabel(c.EventType):
		return c, fmt.Errorf("action and event_type must be at most %d bytes, with no control character", maxLabelBytes)
	case isAmong(c.Action, reservedTypes) || isAmong(c.EventType, reservedTypes):
		return c, fmt.Errorf("%s are the forwarder's own event types", strings.Join(reservedTypes, " and "))
	case !slices.Contains(outcomes, c.Outcome):
		return c, errors.New("outcome must be success, denied, failure or unknown")
	case c.Basis != "" && c.Basis != "decided" && c.Basis != "observed":
		return c, errors.New("basis must be decided or observed")
	}
	return c, nil
}

// isAmong ignores case, as searches in Splunk and others do.
func isAmong(name string, names []string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(name, other) })
}

func isLabel(text string) bool {
	return len(text) <= maxLabelBytes && !strings.ContainsFunc(text, unicode.IsControl)
}

// subject puts the kernel's word on the sender in place of the sender's own.
func (o *origin) subject(claimed object) []byte {
	if p := o.Process; p != nil {
		for key := range claimed {
			if isAmong(key, []string{"uid", "gid", "pid"}) {
				delete(claimed, key)
			}
		}
		claimed["uid"], claimed["gid"], claimed["pid"] = number(int64(p.Uid)), number(int64(p.Gid)), number(-1)
		if p.Pid > 0 { // it is 0 for a process outside the forwarder's PID namespace
			claimed["pid"] = number(int64(p.Pid))
		}
	}
	return appendValue(nil, claimed)
}

func (o *origin) detail(members object) []byte {
	members["sender"] = o.Address
	if o.Certificate != "" {
		members["sender_certificate"] = o.Certificate
	}
	return appendValue(nil, members)
}

func number(n int64) json.Number { return json.Number(strconv.FormatInt(n, 10)) }
